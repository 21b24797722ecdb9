-- What release 6b20d3f recorded on writing the summary of the synthetic fleet in tests/release.
BEGIN TRANSACTION;
CREATE TABLE deliveries (
    audience TEXT, kind TEXT, item TEXT, recipient TEXT NOT NULL, state TEXT NOT NULL, error TEXT,
    text TEXT, first_tried_utc TEXT NOT NULL, last_tried_utc TEXT NOT NULL,
    PRIMARY KEY (audience, kind, item)
);
CREATE TABLE month_totals (sha256 TEXT PRIMARY KEY, days TEXT NOT NULL);
INSERT INTO "month_totals" VALUES('8f4f1d269445b78e4a009a6b','{"2024-09-13": [19628.9503, null, null, null, null], "2024-09-01": [16473.9169, null, null, null, null], "2024-09-10": [39605.6503, null, null, null, null], "2024-09-12": [61448.2999, null, null, null, null], "2024-09-09": [14907.183700000001, null, null, null, null], "2024-09-04": [7024.8493, null, null, null, null], "2024-09-17": [37479.099, 0.0, 0.0, 9970.8131, 0.0], "2024-09-05": [58094.9504, null, null, null, null], "2024-09-14": [31949.0167, null, null, null, null], "2024-09-02": [24127.2494, null, null, null, null], "2024-09-06": [59160.417199999996, null, null, null, null], "2024-09-08": [26914.7825, null, null, null, null], "2024-09-11": [43602.8829, null, null, null, null], "2024-09-16": [63025.6501, 0.0, 0.0, 0.0, 0.0], "2024-09-03": [42696.933600000004, null, null, null, null], "2024-09-18": [6147.0345, 0.0, 0.0, 0.0, 0.0], "2024-09-07": [24131.8834, null, null, null, null], "2024-09-15": [39610.9836, null, null, null, null]}');
CREATE TABLE told (
    audience TEXT, day TEXT, is_complete INTEGER NOT NULL, months TEXT NOT NULL, PRIMARY KEY (audience, day)
);
INSERT INTO "told" VALUES('pages','2024-09-18',1,'{"old": {"2024-09": "8f4f1d269445b78e4a009a6b"}}');
CREATE INDEX deliveries_by_state ON deliveries (state);
COMMIT;
