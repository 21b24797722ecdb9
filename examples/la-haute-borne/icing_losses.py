"""What did ice cost La Haute Borne? The Python API from an export to a plot, with no fleet folder.

    make data
    python examples/la-haute-borne/icing_losses.py la-haute-borne/inbox/*.csv

The data are ENGIE's, under the Etalab Open Licence 2.0.
"""

import sys
import tomllib
from pathlib import Path

import polars as pl

import rimewatch


def main(export: str) -> None:
    # The ratings and places of the turbines are those of the example fleet.
    turbines = tomllib.loads(Path(__file__).with_name("fleet.toml").read_text())["turbine"]
    site = {"id": "haute-borne", "elevation_m": 411, "timezone": "Europe/Paris"}

    scada = rimewatch.read_export(export)
    result = rimewatch.analyse(scada, turbines, site)
    print(result)

    icing = result.events.filter(cause="icing")
    _, by_task19 = rimewatch.task19(scada, turbines, site)
    ours = result.turbine_days.group_by("turbine_id").agg(icing_mwh=pl.sum("icing_loss_kwh") / 1000)
    both = ours.join(by_task19.select("turbine_id", task19_mwh=pl.col("loss_kwh") / 1000), on="turbine_id")
    print(f"{icing.height} icing events cost {icing['loss_kwh'].sum() / 1000:.1f} MWh.")
    print(both.sort("turbine_id").with_columns(pl.col(pl.Float64).round(1)))

    sound = result.intervals.filter(pl.col("cause").is_null(), turbine_id="R80711")
    at_8_ms = rimewatch.fit_power_curve(sound).filter(bin_ms=8)["power_kw"].item()
    print(f"When sound, R80711 makes {at_8_ms:.0f} kW at 8 m/s.")

    worst = icing.sort("loss_kwh").row(-1, named=True)
    rimewatch.plot_event(result.intervals, worst["event_id"]).savefig("worst-icing.png")
    print(f"Drew {worst['event_id']} in worst-icing.png. {worst['evidence']}")


if __name__ == "__main__":
    main(sys.argv[1])
