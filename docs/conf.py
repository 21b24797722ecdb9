"""Sphinx builds the manual from the Markdown here: `make docs`. A broken link or anchor fails the build."""

project = html_title = "rimewatch"
extensions = ["myst_parser"]
html_theme = "furo"
html_show_copyright = html_copy_source = False
myst_heading_anchors = 4
# DuckDB's SQL and some TOML are beyond the highlighter, which then shows them plain.
suppress_warnings = ["misc.highlighting_failure"]
