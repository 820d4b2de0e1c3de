# On RS-232, with CR both ways.
spec: "1.1"
devices:
  idle:
    eom:
      ASRL INSTR: {q: "\r", r: "\r"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS INC.,MODEL 2400,SN123,C32"}
      - {q: ":SYST:ERR?", r: '0,"No error"'}
      - {q: ":OUTP:SMOD HIMP"}
      - {q: ":SOUR:CLE:AUTO OFF"}
      - {q: ":SOUR:DEL:AUTO ON"}
      - {q: ":FORM:ELEM VOLT,CURR"}
      - {q: ":TRIG:COUN 1"}
      - {q: ":OUTP OFF"}
      - {q: ":OUTP?", r: "0"}
      - {q: ":SYST:RSEN OFF"}
      - {q: ":SOUR:CURR:MODE FIX"}
      - {q: ":SOUR:VOLT:MODE FIX"}
      - {q: ':SENS:FUNC "VOLT"'}
      - {q: ':SENS:FUNC "CURR"'}
      - {q: ":SOUR:FUNC VOLT"}
      - {q: ":SENS:CURR:RANG:AUTO ON"}
      - {q: ":SOUR:VOLT:RANG 2.0000"}
      - {q: ":SOUR:VOLT 0.9500"}
      - {q: ":SOUR:VOLT?", r: "+9.500000E-01"}
      - {q: ":SENS:CURR:PROT 0.4"}
      - {q: ":SENS:CURR:PROT?", r: "+4.000000E-01"}
  running:
    eom:
      ASRL INSTR: {q: "\r", r: "\r"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS INC.,MODEL 2400,SN123,C32"}
      - {q: ":SYST:ERR?", r: '0,"No error"'}
      - {q: ":OUTP:SMOD HIMP"}
      - {q: ":SOUR:CLE:AUTO OFF"}
      - {q: ":SOUR:DEL:AUTO ON"}
      - {q: ":FORM:ELEM VOLT,CURR"}
      - {q: ":TRIG:COUN 1"}
      - {q: ":OUTP ON"}
      - {q: ":OUTP?", r: "1"}
      - {q: ":READ?", r: "+1.250000E+00,-4.000000E-01"}
resources:
  ASRL1::INSTR: {device: idle}
  ASRL2::INSTR: {device: running}
