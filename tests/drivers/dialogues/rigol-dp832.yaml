# On RS-232. Every command names its channel.
spec: "1.1"
devices:
  idle:
    eom:
      ASRL INSTR: {q: "\r\n", r: "\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "RIGOL TECHNOLOGIES,DP832,SN123,00.01.14"}
      - {q: ":SYST:ERR?", r: '0,"No error"'}
      - {q: ":SYST:REM"}
      - {q: ":OUTP CH1,OFF"}
      - {q: ":OUTP? CH1", r: "OFF"}
      - {q: ":OUTP:OCP CH1,OFF"}
      - {q: ":OUTP:OVP:VAL CH1,3.700"}
      - {q: ":OUTP:OVP CH1,ON"}
      - {q: ":SOUR1:VOLT 1.800"}
      - {q: ":SOUR1:VOLT?", r: "1.800"}
      - {q: ":SOUR1:CURR 0.4000"}
      - {q: ":SOUR1:CURR?", r: "0.4000"}
      - {q: ":OUTP:OVP:QUES? CH1", r: "YES"}
      - {q: ":OUTP:OVP:CLEAR CH1"}
      - {q: ":OUTP:OCP:QUES? CH1", r: "NO"}
  running:
    eom:
      ASRL INSTR: {q: "\r\n", r: "\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "RIGOL TECHNOLOGIES,DP832,SN123,00.01.14"}
      - {q: ":SYST:ERR?", r: '0,"No error"'}
      - {q: ":SYST:REM"}
      - {q: ":OUTP CH1,ON"}
      - {q: ":OUTP? CH1", r: "ON"}
      - {q: ":MEAS:VOLT? CH1", r: "1.2500"}
      - {q: ":MEAS:CURR? CH1", r: "0.4000"}
resources:
  ASRL1::INSTR: {device: idle}
  ASRL2::INSTR: {device: running}
