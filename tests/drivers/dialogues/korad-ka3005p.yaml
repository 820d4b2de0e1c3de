# Replies have no terminator. Commands have LF, as for a KA3005PS: pyvisa-sim needs one.
spec: "1.1"
devices:
  idle:
    eom:
      ASRL INSTR: {q: "\n", r: ""}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "KORAD KA3005P V5.8 SN:SN123\u0000"}
      - {q: "OUT0"}
      - {q: "STATUS?", r: "1"}
      - {q: "OCP0"}
      - {q: "OVP0"}
      - {q: "VSET1:01.80"}
      - {q: "VSET1?", r: "01.80"}
      - {q: "ISET1:0.400"}
      - {q: "ISET1?", r: "0.400K"}
  running:
    eom:
      ASRL INSTR: {q: "\n", r: ""}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "KORAD KA3005P V5.8 SN:SN123\u0000"}
      - {q: "OUT1"}
      - {q: "STATUS?", r: "P"}
      - {q: "VOUT1?", r: "01.25"}
      - {q: "IOUT1?", r: "0.400"}
resources:
  ASRL1::INSTR: {device: idle}
  ASRL2::INSTR: {device: running}
