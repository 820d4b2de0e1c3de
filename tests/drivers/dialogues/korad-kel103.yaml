# Numbers carry a unit in both directions.
spec: "1.1"
devices:
  idle:
    eom:
      ASRL INSTR: {q: "\n", r: "\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "RND 320-KEL103 V2.60 SN:SN123"}
      - {q: ":INP OFF"}
      - {q: ":INP?", r: "OFF"}
      - {q: ":SYST:COMP?", r: "OFF"}
      - {q: ":CURR:UPP 30A"}
      - {q: ":FUNC CC"}
      - {q: ":CURR 0.4000A"}
      - {q: ":CURR?", r: "0.4000A"}
      - {q: ":BATT 10,3A,0.4000A,0.950V,2AH,60M"}
      - {q: ":RCL:BATT 10"}
      - {q: ":FUNC?", r: "BATTERY"}
      - {q: ":RCL:BATT?", r: "3.000A, 0.400A, 0.950V, 2.000AH, 60.000M"}
  running:
    eom:
      ASRL INSTR: {q: "\n", r: "\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "RND 320-KEL103 V2.60 SN:SN123"}
      - {q: ":INP ON"}
      - {q: ":INP?", r: "ON"}
      - {q: ":MEAS:VOLT?", r: "1.2500V"}
      - {q: ":MEAS:CURR?", r: "0.4000A"}
resources:
  ASRL1::INSTR: {device: idle}
  ASRL2::INSTR: {device: running}
