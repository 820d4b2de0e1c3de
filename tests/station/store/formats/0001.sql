BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0001');
CREATE TABLE answers (
	id INTEGER NOT NULL, 
	question_id INTEGER, 
	at_s FLOAT, 
	who TEXT, 
	"values" JSON, 
	PRIMARY KEY (id), 
	FOREIGN KEY(question_id) REFERENCES questions (id)
);
INSERT INTO "answers" VALUES(1,1,1.2000179290771484375e-01,'simulated operator','{}');
INSERT INTO "answers" VALUES(2,2,8.65269064366817474386e+04,'simulated operator','{"leak": false}');
INSERT INTO "answers" VALUES(3,3,8.65270264384746551518e+04,'simulated operator','{}');
CREATE TABLE attachments (
	source_id INTEGER NOT NULL, 
	path TEXT NOT NULL, 
	data BLOB, 
	PRIMARY KEY (source_id, path), 
	FOREIGN KEY(source_id) REFERENCES sources (id)
);
CREATE TABLE events (
	id INTEGER NOT NULL, 
	run_id INTEGER, 
	test_id INTEGER, 
	at_s FLOAT, 
	kind TEXT, 
	text TEXT, 
	who TEXT, 
	data JSON, 
	PRIMARY KEY (id), 
	FOREIGN KEY(run_id) REFERENCES runs (id)
);
INSERT INTO "events" VALUES(1,1,NULL,0.0,'instrument','psu is RIGOL TECHNOLOGIES,DP832,SIM584644,00.01.14.',NULL,'{"name": "psu", "model": "rigol-dp832", "address": "TCPIP::127.0.0.1::5555::SOCKET", "identity": "RIGOL TECHNOLOGIES,DP832,SIM584644,00.01.14", "serial": "SIM584644", "calibration_due": null}');
INSERT INTO "events" VALUES(2,1,NULL,0.0,'instrument','load is RIGOL TECHNOLOGIES,DL3021,SIM208605,00.01.05.00.01.',NULL,'{"name": "load", "model": "rigol-dl3021", "address": "TCPIP::127.0.0.1::5556::SOCKET", "identity": "RIGOL TECHNOLOGIES,DL3021,SIM208605,00.01.05.00.01", "serial": "SIM208605", "calibration_due": null}');
INSERT INTO "events" VALUES(3,1,NULL,1.2000179290771484375e-01,'alert','question 1: Put 1 on ch1.',NULL,'null');
INSERT INTO "events" VALUES(4,1,NULL,1.2000179290771484375e-01,'answer','Question 1: Put 1 on ch1. Answer: done.','simulated operator','{"question": 1}');
INSERT INTO "events" VALUES(5,1,1,1.2000179290771484375e-01,'deviation','The capacity of the discharge at 0.2 It (400 mA) may be off by up to 10.1 % on the rigol-dl3021, where 1 % is allowed.',NULL,'null');
INSERT INTO "events" VALUES(6,1,1,1.2000179290771484375e-01,'deviation','The current of the charge at 0.1 It (200 mA) may be off by up to 5.2 % on the rigol-dp832, where 1 % is allowed.',NULL,'null');
INSERT INTO "events" VALUES(7,1,1,1.2000179290771484375e-01,'deviation','The current of the discharge at 0.2 It (400 mA) may be off by up to 5.05 % on the rigol-dl3021, where 1 % is allowed.',NULL,'null');
INSERT INTO "events" VALUES(8,1,1,1.2000179290771484375e-01,'deviation','The voltage of the discharge at 0.2 It (400 mA) may be off by up to 3.05 % on the rigol-dl3021, where 1 % is allowed.',NULL,'null');
INSERT INTO "events" VALUES(9,1,1,3.20003032684326171875e-01,'deviation','The room temperature was not measured.',NULL,'null');
INSERT INTO "events" VALUES(10,1,1,5.84298320674896240218e+03,'deviation','The humidity was not measured.',NULL,'null');
INSERT INTO "events" VALUES(11,1,NULL,8.65269064366817474386e+04,'alert','question 2 about 1: Look at the cell for leaks.',NULL,'null');
INSERT INTO "events" VALUES(12,1,1,8.65269064366817474386e+04,'answer','Question 2: Look at the cell for leaks. Answer: leak = no.','simulated operator','{"question": 2}');
INSERT INTO "events" VALUES(13,1,1,8.65269064366817474386e+04,'alert','1 finished 7.3.2: pass',NULL,'null');
INSERT INTO "events" VALUES(14,1,NULL,8.65270264384746551518e+04,'alert','question 3: Take 1 off ch1, to the shelf. Put 2 on ch1.',NULL,'null');
INSERT INTO "events" VALUES(15,1,NULL,8.65270264384746551518e+04,'answer','Question 3: Take 1 off ch1, to the shelf. Put 2 on ch1. Answer: done.','simulated operator','{"question": 3}');
INSERT INTO "events" VALUES(16,1,2,8.65270264384746551518e+04,'deviation','The capacity of the discharge at 0.2 It (400 mA) may be off by up to 10.1 % on the rigol-dl3021, where 1 % is allowed.',NULL,'null');
INSERT INTO "events" VALUES(17,1,2,8.65270264384746551518e+04,'deviation','The current of the charge at 0.1 It (200 mA) may be off by up to 5.2 % on the rigol-dp832, where 1 % is allowed.',NULL,'null');
INSERT INTO "events" VALUES(18,1,2,8.65270264384746551518e+04,'deviation','The current of the discharge at 0.2 It (400 mA) may be off by up to 5.05 % on the rigol-dl3021, where 1 % is allowed.',NULL,'null');
INSERT INTO "events" VALUES(19,1,2,8.65270264384746551518e+04,'deviation','The voltage of the discharge at 0.2 It (400 mA) may be off by up to 3.05 % on the rigol-dl3021, where 1 % is allowed.',NULL,'null');
INSERT INTO "events" VALUES(20,1,2,8.65272264397144317583e+04,'deviation','The room temperature was not measured.',NULL,'null');
INSERT INTO "events" VALUES(21,1,2,9.23698399751186370858e+04,'deviation','The humidity was not measured.',NULL,'null');
INSERT INTO "events" VALUES(22,1,NULL,1.18800000000953674315e+05,'alert','the run was interrupted: incomplete. It was interrupted: `station resume` carries on.',NULL,'null');
CREATE TABLE questions (
	id INTEGER NOT NULL, 
	run_id INTEGER, 
	"key" TEXT, 
	test_id INTEGER, 
	cell TEXT, 
	topic TEXT, 
	text TEXT, 
	fields JSON, 
	data JSON, 
	asked_s FLOAT, 
	withdrawn BOOLEAN, 
	PRIMARY KEY (id), 
	FOREIGN KEY(run_id) REFERENCES runs (id), 
	UNIQUE (run_id, "key")
);
INSERT INTO "questions" VALUES(1,1,'place/cb576000a2fab22c',NULL,NULL,'place','Put 1 on ch1.','[]','{"moves": [[1, "1", "ch1", null]]}',1.2000179290771484375e-01,0);
INSERT INTO "questions" VALUES(2,1,'1/1/0/0',1,'1','leak','Look at the cell for leaks.','[{"name": "leak", "label": "Liquid electrolyte is visible", "unit": "", "type": "yes_no", "expected": false}]','null',8.65269064366817474386e+04,0);
INSERT INTO "questions" VALUES(3,1,'place/9023608a9c918f65',NULL,NULL,'place','Take 1 off ch1, to the shelf. Put 2 on ch1.','[]','{"moves": [[1, "2", "ch1", null]]}',8.65270264384746551518e+04,0);
CREATE TABLE requests (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	station TEXT, 
	action TEXT, 
	data JSON, 
	reply JSON
);
CREATE TABLE runs (
	id INTEGER NOT NULL, 
	started_unix_s FLOAT, 
	duration_s FLOAT, 
	today DATE, 
	dry BOOLEAN, 
	simulated BOOLEAN, 
	version TEXT, 
	standard TEXT, 
	designation TEXT, 
	rated_ah FLOAT, 
	series INTEGER, 
	manufactured DATE, 
	title TEXT, 
	customer TEXT, 
	report_number TEXT, 
	operator TEXT, 
	lot TEXT, 
	seed INTEGER, 
	state TEXT, 
	verdict TEXT, 
	reason TEXT, 
	summary JSON, 
	assessment JSON, 
	station TEXT, 
	PRIMARY KEY (id)
);
INSERT INTO "runs" VALUES(1,1799049600.0,1.18800000000953674315e+05,'2027-01-04',1,1,'0.1.0','IEC 61951-2','HR6',2.0,1,'2027-01-04','','','','','',1,'interrupted','incomplete','It was interrupted: `station resume` carries on.','null','{"can_run": true, "refusals": [], "warnings": ["ch1: The capacity of the discharge at 0.2 It (400 mA) may be off by up to 10.1 % on the rigol-dl3021, where 1 % is allowed. Use an instrument that is good to 4 mA here, such as a source-measure unit, or measure the current with a shunt and a meter (the key shunt).", "ch1: The current of the charge at 0.1 It (200 mA) may be off by up to 5.2 % on the rigol-dp832, where 1 % is allowed. Use an instrument that is good to 2 mA here, such as a source-measure unit, or measure the current with a shunt and a meter (the key shunt).", "ch1: The current of the discharge at 0.2 It (400 mA) may be off by up to 5.05 % on the rigol-dl3021, where 1 % is allowed.", "ch1: The voltage of the discharge at 0.2 It (400 mA) may be off by up to 3.05 % on the rigol-dl3021, where 1 % is allowed. Measure the voltage with a meter (the key voltage).", "Nothing measures the room''s temperature, which the standard limits: that is a deviation. Add room.temperature.", "Nothing measures the humidity, which the standard limits: that is a deviation. Add room.humidity."], "budget": [{"quantity": "current", "step": "the discharge at 0.2 It (400 mA)", "value": 0.4, "unit": "A", "error": 0.0202, "tolerance": 0.004, "instrument": "rigol-dl3021", "figure": "current_setting", "confirmed": false, "fix": "Use an instrument that is good to 4 mA here, such as a source-measure unit, or measure the current with a shunt and a meter (the key shunt).", "channels": ["ch1"], "status": "outside"}, {"quantity": "voltage", "step": "the discharge at 0.2 It (400 mA)", "value": 1.0, "unit": "V", "error": 0.0305, "tolerance": 0.01, "instrument": "rigol-dl3021", "figure": "voltage_reading", "confirmed": true, "fix": "Measure the voltage with a meter (the key voltage).", "channels": ["ch1"], "status": "outside"}, {"quantity": "current", "step": "the charge at 0.1 It (200 mA)", "value": 0.2, "unit": "A", "error": 0.0104, "tolerance": 0.002, "instrument": "rigol-dp832", "figure": "current_setting", "confirmed": true, "fix": "Use an instrument that is good to 2 mA here, such as a source-measure unit, or measure the current with a shunt and a meter (the key shunt).", "channels": ["ch1"], "status": "outside"}, {"quantity": "capacity", "step": "the discharge at 0.2 It (400 mA)", "value": 0.4, "unit": "A", "error": 0.0404, "tolerance": 0.004, "instrument": "rigol-dl3021", "figure": "current_reading", "confirmed": true, "fix": "Use an instrument that is good to 4 mA here, such as a source-measure unit, or measure the current with a shunt and a meter (the key shunt).", "channels": ["ch1"], "status": "outside"}, {"quantity": "time", "step": "the discharge at 0.2 It (400 mA)", "value": 18720.0, "unit": "s", "error": 1.9720000000000002, "tolerance": 18.72, "instrument": "computer", "figure": null, "confirmed": true, "fix": "", "channels": ["ch1"], "status": "within"}]}',NULL);
CREATE TABLE samples (
	test_id INTEGER NOT NULL, 
	time_ms INTEGER NOT NULL, 
	seq INTEGER NOT NULL, 
	voltage_uv INTEGER, 
	current_ua INTEGER, 
	case_centi_c INTEGER, 
	ambient_centi_c INTEGER, 
	PRIMARY KEY (test_id, time_ms, seq)
)
 WITHOUT ROWID

;
INSERT INTO "samples" VALUES(1,320,0,1230632,-400009,NULL,NULL);
INSERT INTO "samples" VALUES(1,600320,0,1217498,-399994,NULL,NULL);
INSERT INTO "samples" VALUES(1,1200320,0,1213525,-399995,NULL,NULL);
INSERT INTO "samples" VALUES(1,1800320,0,1208561,-400005,NULL,NULL);
INSERT INTO "samples" VALUES(1,2400320,0,1202675,-400010,NULL,NULL);
INSERT INTO "samples" VALUES(1,3000320,0,1194960,-399996,NULL,NULL);
INSERT INTO "samples" VALUES(1,3600320,0,1184520,-399993,NULL,NULL);
INSERT INTO "samples" VALUES(1,4200320,0,1169303,-400010,NULL,NULL);
INSERT INTO "samples" VALUES(1,4800320,0,1144647,-399995,NULL,NULL);
INSERT INTO "samples" VALUES(1,5212072,0,1115640,-400008,NULL,NULL);
INSERT INTO "samples" VALUES(1,5466933,0,1086472,-400005,NULL,NULL);
INSERT INTO "samples" VALUES(1,5638106,0,1056750,-400005,NULL,NULL);
INSERT INTO "samples" VALUES(1,5757145,0,1026980,-399996,NULL,NULL);
INSERT INTO "samples" VALUES(1,5826777,0,1003974,-400008,NULL,NULL);
INSERT INTO "samples" VALUES(1,5839863,0,998920,-400005,NULL,NULL);
INSERT INTO "samples" VALUES(1,5842783,0,1139307,0,NULL,NULL);
INSERT INTO "samples" VALUES(1,5842983,1,1145328,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,7042983,1,1219881,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,8242983,1,1235256,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,9442983,1,1245543,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,10642983,1,1253503,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,11842983,1,1259503,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,13042983,1,1264361,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,14242983,1,1268487,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,15442983,1,1272204,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,16642983,1,1275226,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,17842983,1,1278244,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,19042983,1,1280764,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,20242983,1,1283287,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,21442983,1,1285630,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,22642983,1,1287657,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,23842983,1,1289610,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,25042983,1,1291547,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,26242983,1,1293561,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,27442983,1,1295544,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,28642983,1,1297434,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,29842983,1,1299080,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,31042983,1,1300768,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,32242983,1,1302400,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,33442983,1,1303829,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,34642983,1,1305561,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,35842983,1,1306922,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,37042983,1,1308682,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,38242983,1,1310034,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,39442983,1,1315796,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,40642983,1,1328815,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,41842983,1,1348447,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,43042983,1,1375371,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,44242983,1,1409340,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,45442983,1,1447699,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,46642983,1,1475356,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,47842983,1,1480380,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,49042983,1,1480206,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,50242983,1,1479937,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,51442983,1,1480031,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,52642983,1,1479979,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,53842983,1,1479907,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,55042983,1,1479935,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,56242983,1,1479966,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,57442983,1,1480015,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,58642983,1,1479928,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,59842983,1,1479839,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,61042983,1,1479969,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,62242983,1,1479981,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,63442483,1,1480014,200000,NULL,NULL);
INSERT INTO "samples" VALUES(1,63442783,1,1451694,0,NULL,NULL);
INSERT INTO "samples" VALUES(1,63442783,2,1451837,0,NULL,NULL);
INSERT INTO "samples" VALUES(1,63562783,2,1441626,0,NULL,NULL);
INSERT INTO "samples" VALUES(1,63802783,2,1440575,0,NULL,NULL);
INSERT INTO "samples" VALUES(1,64522783,2,1443731,0,NULL,NULL);
INSERT INTO "samples" VALUES(1,66682783,2,1444384,0,NULL,NULL);
INSERT INTO "samples" VALUES(1,67078483,2,1444336,0,NULL,NULL);
INSERT INTO "samples" VALUES(1,67078983,3,1431478,-399989,NULL,NULL);
INSERT INTO "samples" VALUES(1,67395454,3,1396756,-400012,NULL,NULL);
INSERT INTO "samples" VALUES(1,67801435,3,1365836,-399995,NULL,NULL);
INSERT INTO "samples" VALUES(1,68264781,3,1335086,-399988,NULL,NULL);
INSERT INTO "samples" VALUES(1,68812019,3,1304816,-400007,NULL,NULL);
INSERT INTO "samples" VALUES(1,69412019,3,1278909,-400011,NULL,NULL);
INSERT INTO "samples" VALUES(1,70012019,3,1260571,-400000,NULL,NULL);
INSERT INTO "samples" VALUES(1,70612019,3,1250183,-400008,NULL,NULL);
INSERT INTO "samples" VALUES(1,71212019,3,1247076,-399998,NULL,NULL);
INSERT INTO "samples" VALUES(1,71812019,3,1246156,-400008,NULL,NULL);
INSERT INTO "samples" VALUES(1,72412019,3,1245123,-400013,NULL,NULL);
INSERT INTO "samples" VALUES(1,73012019,3,1243792,-399991,NULL,NULL);
INSERT INTO "samples" VALUES(1,73612019,3,1242676,-399998,NULL,NULL);
INSERT INTO "samples" VALUES(1,74212019,3,1241417,-400006,NULL,NULL);
INSERT INTO "samples" VALUES(1,74812019,3,1240122,-399990,NULL,NULL);
INSERT INTO "samples" VALUES(1,75412019,3,1238784,-399991,NULL,NULL);
INSERT INTO "samples" VALUES(1,76012019,3,1237180,-400011,NULL,NULL);
INSERT INTO "samples" VALUES(1,76612019,3,1235691,-400005,NULL,NULL);
INSERT INTO "samples" VALUES(1,77212019,3,1234178,-400010,NULL,NULL);
INSERT INTO "samples" VALUES(1,77812019,3,1232339,-400004,NULL,NULL);
INSERT INTO "samples" VALUES(1,78412019,3,1230548,-400002,NULL,NULL);
INSERT INTO "samples" VALUES(1,79012019,3,1228389,-400007,NULL,NULL);
INSERT INTO "samples" VALUES(1,79612019,3,1226004,-399987,NULL,NULL);
INSERT INTO "samples" VALUES(1,80212019,3,1223177,-400009,NULL,NULL);
INSERT INTO "samples" VALUES(1,80812019,3,1220328,-399999,NULL,NULL);
INSERT INTO "samples" VALUES(1,81412019,3,1216566,-399988,NULL,NULL);
INSERT INTO "samples" VALUES(1,82012019,3,1212586,-399989,NULL,NULL);
INSERT INTO "samples" VALUES(1,82612019,3,1207588,-400011,NULL,NULL);
INSERT INTO "samples" VALUES(1,83212019,3,1201070,-400011,NULL,NULL);
INSERT INTO "samples" VALUES(1,83812019,3,1193051,-399999,NULL,NULL);
INSERT INTO "samples" VALUES(1,84412019,3,1181729,-400002,NULL,NULL);
INSERT INTO "samples" VALUES(1,85012019,3,1165104,-400011,NULL,NULL);
INSERT INTO "samples" VALUES(1,85612019,3,1137142,-400003,NULL,NULL);
INSERT INTO "samples" VALUES(1,85972547,3,1108221,-399992,NULL,NULL);
INSERT INTO "samples" VALUES(1,86201296,3,1078958,-400000,NULL,NULL);
INSERT INTO "samples" VALUES(1,86357335,3,1049352,-399996,NULL,NULL);
INSERT INTO "samples" VALUES(1,86465734,3,1019656,-399992,NULL,NULL);
INSERT INTO "samples" VALUES(1,86512480,3,1003354,-399997,NULL,NULL);
INSERT INTO "samples" VALUES(1,86519202,3,1000740,-400002,NULL,NULL);
INSERT INTO "samples" VALUES(1,86520647,3,1000297,-400005,NULL,NULL);
INSERT INTO "samples" VALUES(1,86526906,3,1139655,0,NULL,NULL);
INSERT INTO "samples" VALUES(2,86527226,0,1230711,-399999,NULL,NULL);
INSERT INTO "samples" VALUES(2,87127226,0,1217477,-399996,NULL,NULL);
INSERT INTO "samples" VALUES(2,87727226,0,1213615,-400009,NULL,NULL);
INSERT INTO "samples" VALUES(2,88327226,0,1208445,-399988,NULL,NULL);
INSERT INTO "samples" VALUES(2,88927226,0,1202589,-400002,NULL,NULL);
INSERT INTO "samples" VALUES(2,89527226,0,1194907,-399992,NULL,NULL);
INSERT INTO "samples" VALUES(2,90127226,0,1184550,-399999,NULL,NULL);
INSERT INTO "samples" VALUES(2,90727226,0,1169197,-400005,NULL,NULL);
INSERT INTO "samples" VALUES(2,91327226,0,1144519,-399994,NULL,NULL);
INSERT INTO "samples" VALUES(2,91738978,0,1115584,-399993,NULL,NULL);
INSERT INTO "samples" VALUES(2,91993839,0,1086370,-399999,NULL,NULL);
INSERT INTO "samples" VALUES(2,92165012,0,1056734,-399988,NULL,NULL);
INSERT INTO "samples" VALUES(2,92284051,0,1027205,-399998,NULL,NULL);
INSERT INTO "samples" VALUES(2,92354264,0,1003699,-399995,NULL,NULL);
INSERT INTO "samples" VALUES(2,92366720,0,998958,-400002,NULL,NULL);
INSERT INTO "samples" VALUES(2,92369640,0,1139527,0,NULL,NULL);
INSERT INTO "samples" VALUES(2,92369840,1,1145328,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,93569840,1,1219793,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,94769840,1,1235198,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,95969840,1,1245724,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,97169840,1,1253474,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,98369840,1,1259419,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,99569840,1,1264163,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,100769840,1,1268448,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,101969840,1,1272025,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,103169840,1,1275349,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,104369840,1,1278059,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,105569840,1,1280825,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,106769840,1,1283242,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,107969840,1,1285583,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,109169840,1,1287661,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,110369840,1,1289947,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,111569840,1,1291699,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,112769840,1,1293746,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,113969840,1,1295374,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,115169840,1,1297331,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,116369840,1,1298931,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,117569840,1,1300720,200000,NULL,NULL);
INSERT INTO "samples" VALUES(2,118769840,1,1302475,200000,NULL,NULL);
CREATE TABLE sources (
	id INTEGER NOT NULL, 
	run_id INTEGER, 
	kind TEXT, 
	name TEXT, 
	text TEXT, 
	PRIMARY KEY (id), 
	FOREIGN KEY(run_id) REFERENCES runs (id)
);
INSERT INTO "sources" VALUES(1,1,'plan','plan.toml','
[cell]
designation = "HR6"
rated_capacity = "2000 mAh"
count = 2

[[test]]
clause = "7.3.2"
rate = 0.2

');
INSERT INTO "sources" VALUES(2,1,'bench','bench.toml','# One channel from a low-cost supply and load.
# It runs the tests at room temperature, but less accurately than the standards ask:
# `station check` says by how much, and each verdict carries that as a deviation.
#
# The addresses are this computer''s own, where `station simulate` can stand in for the instruments.

[instruments.psu]
model = "rigol-dp832"
address = "TCPIP::127.0.0.1::5555::SOCKET"

[instruments.load]
model = "rigol-dl3021"
address = "TCPIP::127.0.0.1::5556::SOCKET"

[channels.ch1]
source = "psu:1"   # charges
sink = "load"      # discharges, and measures the voltage
sense = true       # the load''s sense leads go to the cell; this supply has none
');
CREATE TABLE stations (
	token TEXT NOT NULL, 
	serving BOOLEAN, 
	boot_id TEXT, 
	boot_unix_s FLOAT, 
	now_unix_s FLOAT, 
	wall_unix_s FLOAT, 
	live JSON, 
	PRIMARY KEY (token)
);
CREATE TABLE steps (
	test_id INTEGER NOT NULL, 
	seq INTEGER NOT NULL, 
	turn INTEGER, 
	attempt INTEGER, 
	position INTEGER, 
	asked TEXT, 
	kind TEXT, 
	text TEXT, 
	cycle INTEGER, 
	cell TEXT, 
	channel TEXT, 
	current_a FLOAT, 
	until_v FLOAT, 
	ambient_c FLOAT, 
	tolerance_c FLOAT, 
	measured BOOLEAN, 
	start_s FLOAT, 
	duration_s FLOAT, 
	capacity_ah FLOAT, 
	ended_by TEXT, 
	void BOOLEAN, 
	end_v FLOAT, 
	end_a FLOAT, 
	end_c FLOAT, 
	mean_ambient_c FLOAT, 
	rise_k FLOAT, 
	ohm FLOAT, 
	question_id INTEGER, 
	PRIMARY KEY (test_id, seq), 
	FOREIGN KEY(test_id) REFERENCES tests (id)
);
INSERT INTO "steps" VALUES(1,0,0,0,0,'discharge rate_it=0.2 until_v=1 at_c=20','discharge','Discharge at 0.2 It (400 mA) to 1.0 V',1,'1','ch1',-0.4,1.0,20.0,5.0,0,1.2000179290771484375e-01,5.83694664335250854502e+03,6.48551408425036224336e-01,'voltage',0,1.0,-0.400008,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "steps" VALUES(1,1,0,0,1,'charge rate_it=0.1 duration_s=57600 at_c=20','charge','Charge at 0.1 It (200 mA) for 16 h',1,'1','ch1',0.2,NULL,20.0,5.0,0,5.84278320574760437e+03,5.7600000000953674316e+04,3.20000000005298,'time',0,1.480014,0.2,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "steps" VALUES(1,2,0,0,2,'rest duration_s=3600 longest_s=14400 at_c=20','rest','Rest for 1 to 4 h',1,'1','ch1',0.0,NULL,20.0,5.0,0,6.34427832067012786865e+04,3.63600000119209289554e+03,0.0,'time',0,1.444336,0.0,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "steps" VALUES(1,3,0,0,3,'discharge rate_it=0.2 until_v=1 at_c=20','discharge','Discharge at 0.2 It (400 mA) to 1.0 V',1,'1','ch1',-0.4,1.0,20.0,5.0,1,6.70787832078933715825e+04,1.94425513043403625484e+04,2.16029226705964649823e+00,'voltage',0,1.0,-0.400005,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "steps" VALUES(1,4,1,0,0,'operator topic=leak at_c=20','operator','Look at the cell for leaks.',NULL,'1',NULL,NULL,NULL,NULL,NULL,0,8.65269064366817474386e+04,0.0,0.0,'answer',0,NULL,NULL,NULL,NULL,NULL,NULL,2);
INSERT INTO "steps" VALUES(2,0,0,0,0,'discharge rate_it=0.2 until_v=1 at_c=20','discharge','Discharge at 0.2 It (400 mA) to 1.0 V',1,'2','ch1',-0.4,1.0,20.0,5.0,0,8.65270264384746551518e+04,5.83695581197738647474e+03,6.48546913479933762047e-01,'voltage',0,1.0,-0.399995,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "steps" VALUES(2,1,0,0,1,'charge rate_it=0.1 duration_s=57600 at_c=20','charge','Charge at 0.1 It (200 mA) for 16 h',1,'2','ch1',0.2,NULL,20.0,5.0,0,9.23696399741172790524e+04,2.64303600268363952626e+04,1.46667777905199248067e+00,'interrupted',0,1.302475,0.2,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE tests (
	id INTEGER NOT NULL, 
	run_id INTEGER, 
	"key" TEXT, 
	cell TEXT, 
	title TEXT, 
	clause TEXT, 
	current_clause TEXT, 
	"group" TEXT, 
	state TEXT, 
	verdict TEXT, 
	reason TEXT, 
	start_s FLOAT, 
	end_s FLOAT, 
	checks JSON, 
	observations JSON, 
	notes JSON, 
	incidents JSON, 
	departures JSON, 
	readings JSON, 
	PRIMARY KEY (id), 
	FOREIGN KEY(run_id) REFERENCES runs (id), 
	UNIQUE (run_id, "key")
);
INSERT INTO "tests" VALUES(1,1,'0/1','1','Discharge at 20 °C','7.3.2',NULL,NULL,'done','pass','',1.2000179290771484375e-01,8.65269064366817474386e+04,'[{"name": "discharge at 0.2 It", "value": 19442.55130434, "unit": "s", "minimum": 18000.0, "maximum": null, "under": null, "verdict": "pass", "at_least": false, "cycle": 1, "capacity_ah": 2.160292267, "uncertainty": 1161.7924404343364, "marginal": false}]','[{"name": "no leak", "verdict": "pass"}]','[]','["The capacity of the discharge at 0.2 It (400 mA) may be off by up to 10.1 % on the rigol-dl3021, where 1 % is allowed.", "The current of the charge at 0.1 It (200 mA) may be off by up to 5.2 % on the rigol-dp832, where 1 % is allowed.", "The current of the discharge at 0.2 It (400 mA) may be off by up to 5.05 % on the rigol-dl3021, where 1 % is allowed.", "The voltage of the discharge at 0.2 It (400 mA) may be off by up to 3.05 % on the rigol-dl3021, where 1 % is allowed.", "The room temperature was not measured.", "The humidity was not measured."]','[]','[1, 9, 15, 16]');
INSERT INTO "tests" VALUES(2,1,'0/2','2','Discharge at 20 °C','7.3.2',NULL,NULL,'running','incomplete','',8.65270264384746551518e+04,NULL,'[]','[]','[]','["The capacity of the discharge at 0.2 It (400 mA) may be off by up to 10.1 % on the rigol-dl3021, where 1 % is allowed.", "The current of the charge at 0.1 It (200 mA) may be off by up to 5.2 % on the rigol-dp832, where 1 % is allowed.", "The current of the discharge at 0.2 It (400 mA) may be off by up to 5.05 % on the rigol-dl3021, where 1 % is allowed.", "The voltage of the discharge at 0.2 It (400 mA) may be off by up to 3.05 % on the rigol-dl3021, where 1 % is allowed.", "The room temperature was not measured.", "The humidity was not measured."]','[]','[1, 9, 15, 16]');
CREATE INDEX ix_events_run_id_kind ON events (run_id, kind);
CREATE INDEX ix_sources_run_id ON sources (run_id);
CREATE INDEX ix_tests_cell ON tests (cell);
CREATE INDEX ix_answers_question_id ON answers (question_id);
DELETE FROM "sqlite_sequence";
COMMIT;
