server: {endpoint: "opc.tcp://127.0.0.1:0", security: [none], anonymous: none}
web: {listen: "127.0.0.1:0"}
history:
  name: recorded  # The default would be made from the host's name.
  retention: 36500d
  exclude: "*"
  include:
    - Heating.Circuit1.ComfortRoomSetpoint
    - Heating.Circuit1.Mode
    - Heating.Diagnostics.Online
    - Heating.Diagnostics.Overrides
buses:
  Line:
    serial: line
    baud: 115200
    parity: none
    timeout: 2s
    devices:
      Heating: {map: ecl310, unit: 1, timezone: UTC}
      Cooling: {map: eim336, unit: 2, timezone: UTC}
