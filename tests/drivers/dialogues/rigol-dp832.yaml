# On RS-232. Only the timer's commands act on the selected channel.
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
      - {q: ":OUTP:TRAC CH1,OFF"}
      - {q: ":OUTP:TRAC CH2,OFF"}
      - {q: ":SYST:ONOFFS OFF"}
      - {q: ":OUTP CH1,OFF"}
      - {q: ":OUTP? CH1", r: "OFF"}
      - {q: ":INST:NSEL 1"}
      - {q: ":TIME?", r: "OFF"}
      - {q: ":DELAY?", r: "OFF"}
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
      - {q: ":TIME:GROUP 1"}
      - {q: ":TIME:CYCLE N,1"}
      - {q: ":TIME:ENDS OFF"}
      - {q: ":TIME:PARA 0,1.800,0.4000,3600"}
      - {q: ":TIME:PARA? 0,1", r: "#90000000200,1.800,0.4000,3600;"}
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
