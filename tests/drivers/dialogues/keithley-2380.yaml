# The level is 0 before the range is chosen, and Von is unlatched. The identity is a guess.
spec: "1.1"
devices:
  idle:
    eom:
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "Keithley,2380-120-60,SN123,1.0"}
      - {q: "SYST:ERR?", r: "0, No Error"}
      - {q: "SYST:REM"}
      - {q: "INP OFF"}
      - {q: "INP?", r: "0"}
      - {q: "CURR 0"}
      - {q: "STAT:QUES:COND?", r: "16384"}
      - {q: "FUNC:MODE FIX"}
      - {q: "VOLT:LATC OFF"}
      - {q: "FUNC CURR"}
      - {q: "INP:SHOR OFF"}
      - {q: "REM:SENS?", r: "0"}
      - {q: "CURR:RANG 0.4000"}
      - {q: "CURR 0.4000"}
      - {q: "CURR?", r: "0.4000"}
      - {q: "VOLT:ON 0.950"}
      - {q: "VOLT:ON?", r: "0.950"}
      - {q: "INP:TIM:DEL 3600"}
      - {q: "INP:TIM 1"}
  running:
    eom:
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error: UNEXPECTED
    dialogues:
      - {q: "*IDN?", r: "Keithley,2380-120-60,SN123,1.0"}
      - {q: "SYST:ERR?", r: "0, No Error"}
      - {q: "SYST:REM"}
      - {q: "INP ON"}
      - {q: "INP?", r: "1"}
      - {q: "MEAS:VOLT?", r: "1.2500"}
      - {q: "MEAS:CURR?", r: "0.4000"}
resources:
  TCPIP::127.0.0.1::1::SOCKET: {device: idle}
  TCPIP::127.0.0.1::2::SOCKET: {device: running}
