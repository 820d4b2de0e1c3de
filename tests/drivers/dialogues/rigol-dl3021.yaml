# On RS-232. This unit follows each measurement with a stray line.
spec: "1.1"
devices:
  idle:
    eom:
      ASRL INSTR: {q: "\r\n", r: "\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "RIGOL TECHNOLOGIES,DL3021,SN123,00.01.05.00.01"}
      - {q: ":SYST:ERR?", r: '0,"No error"'}
      - {q: ":SOUR:INP:STAT OFF"}
      - {q: ":SOUR:INP:STAT?", r: "0"}
      - {q: ":SOUR:FUNC:MODE BATT"}
      - {q: ":SOUR:BATT:VON 0"}
      - {q: ":SOUR:BATT:CEN 0"}
      - {q: ":SOUR:BATT:VEN 1"}
      - {q: ":SOUR:SENS?", r: "0"}
      - {q: ":SOUR:BATT:RANG 4"}
      - {q: ":SOUR:BATT:LEV:IMM 0.4000"}
      - {q: ":SOUR:BATT:LEV:IMM?", r: "0.400000"}
      - {q: ":SOUR:BATT:VST 0.950"}
      - {q: ":SOUR:BATT:VST?", r: "0.950000"}
      - {q: ":SOUR:BATT:TIM 3600"}
      - {q: ":SOUR:BATT:TEN 1"}
  running:
    eom:
      ASRL INSTR: {q: "\r\n", r: "\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "RIGOL TECHNOLOGIES,DL3021,SN123,00.01.05.00.01"}
      - {q: ":SYST:ERR?", r: '0,"No error"'}
      - {q: ":SOUR:INP:STAT ON"}
      - {q: ":SOUR:INP:STAT?", r: "1"}
      - {q: ":MEAS:VOLT?", r: "1.250000\n0"}
      - {q: ":MEAS:CURR?", r: "0.400000\n0"}
resources:
  ASRL1::INSTR: {device: idle}
  ASRL2::INSTR: {device: running}
