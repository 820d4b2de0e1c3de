# Numbers are padded with spaces, even after the sign.
spec: "1.1"
devices:
  instrument:
    eom:
      ASRL INSTR: {q: "\r\n", r: "\r\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "HIOKI,BT3562,0,V1.00"}
      - {q: ":SYST:HEAD OFF"}
      - {q: "*ESR?", r: "0"}
      - {q: ":FUNC RV"}
      - {q: ":AUT OFF"}
      - {q: ":SAMP:RATE SLOW"}
      - {q: ":TRIG:SOUR IMM"}
      - {q: ":INIT:CONT OFF"}
      - {q: ":VOLT:RANG 6"}
      - {q: ":RES:RANG 3E-3"}
      - {q: ":READ?", r: "2.8802E-3,-   1.39E+0"}
resources:
  ASRL1::INSTR: {device: instrument}
