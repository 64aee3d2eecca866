PRAGMA application_id = 1195987524;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE history (girder TEXT, id INTEGER, kind TEXT NOT NULL, json TEXT NOT NULL, PRIMARY KEY (girder, id))
    WITHOUT ROWID;
INSERT INTO "history" VALUES('G0:',1,'move','{"id":1,"time":"2026-12-21T15:10:49+00:00","kind":"move","start":[0.0,0.0,0.0,0.0,0.0],"end":[0.1,0.2,-0.05,0.15,0.3],"text":"POSE: Arrived"}');
INSERT INTO "history" VALUES('G0:',2,'fault','{"id":2,"time":"2026-12-21T15:10:49+00:00","kind":"fault","start":[0.1,0.2,-0.05,0.15,0.3],"end":null,"text":"The motor supply is at 0 V, below 9 V. Switch it on, then RESET"}');
CREATE TABLE saved (girder TEXT, key TEXT, json TEXT NOT NULL, PRIMARY KEY (girder, key)) WITHOUT ROWID;
INSERT INTO "saved" VALUES('G0:','calibrations','[[], [{"gain": 346.0, "offset": 173.0, "eccentricity": 1.59, "table": [[0.25, -86.5], [0.5, 0.0], [0.75, 86.5]], "date": "2026-12-21T15:10:49+00:00"}], [], [], []]');
INSERT INTO "saved" VALUES('G0:','enabled','false');
INSERT INTO "saved" VALUES('G0:','limits','{"QUAD:Y": [-2.95, 0.5]}');
INSERT INTO "saved" VALUES('G0:','linear_zeros','{"LP1": 0.012}');
INSERT INTO "saved" VALUES('G0:','position','{"token": 403336353, "wiring": "tmcl [0, 1, 2, 3, 4] [1, 1, 1, 1, 1] 16", "origin": [0.0, 0.0, 0.0, 0.0, 0.0], "steps": [272.0, 864.0, 188.0, 282.0, 348.0], "finished": true, "known": [true, true, true, true, true], "dispute": null, "setpoints": {"FRONT:X": 0.1, "FRONT:Y": 0.2, "REAR:X": -0.05, "REAR:Y": 0.15, "ROLL": 0.3, "X": 0.025, "Y": 0.175, "PITCH": 0.021367521367521375, "YAW": -0.0641025641025641, "QUAD:X": -0.09089038461538464, "QUAD:Y": 0.13636987179487178, "BPM:X": -0.09923076923076923, "BPM:Y": 0.13358974358974357, "BFW:X": 0.13998141025641025, "BFW:Y": 0.21332713675213674, "CAM1": 4.08, "CAM2": 12.96, "CAM3": 2.8200000000000003, "CAM4": 4.23, "CAM5": 5.220000000000001}}');
CREATE TABLE starts (time TEXT NOT NULL);
INSERT INTO "starts" VALUES('2026-12-21 15:10:49');
COMMIT;
