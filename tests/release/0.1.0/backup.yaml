# A device's settings, for `opcbridge diff` and `opcbridge restore`. Remove a line to leave a setting alone. A backup
# does not carry the application, the clock, overrides, or the Modbus, Ethernet and ECL 485 settings, the M-bus's baud
# rate and meter addresses.
version: 1
map: "ecl310"
model: "Danfoss ECL Comfort 210/296/310"
device: "Heating"
product: "ECL Comfort 296/310, 230 V"
serial_number: "66069"
application: "A266.1"
firmware: "1.43"
time: "2026-12-20T06:23:39+00:00"

settings:
  Circuit1.ComfortRoomSetpoint: 23.0  # °C
  Circuit1.SavingRoomSetpoint: 16.0  # °C
  Circuit1.DesiredTemperature: 50.0  # °C
  Circuit1.EcaAddress: 0  # Off
  Circuit1.DemandOffset: 0.0  # K
  Circuit1.FrostProtectionTemperature: 10.0  # °C
  Circuit1.SendDesiredTemperature: 1  # On
  Circuit1.Mode: 2  # Constant comfort
  Circuit1.HeatCurve.Slope: 1.0
  Circuit1.HeatCurve.MinFlowTemperature: 10.0  # °C
  Circuit1.HeatCurve.MaxFlowTemperature: 90.0  # °C
  Circuit1.HeatCurve.FlowAtMinus30: 75.0  # °C
  Circuit1.HeatCurve.FlowAtMinus15: 60.0  # °C
  Circuit1.HeatCurve.FlowAtMinus5: 50.0  # °C
  Circuit1.HeatCurve.FlowAt0: 45.0  # °C
  Circuit1.HeatCurve.FlowAt5: 40.0  # °C
  Circuit1.HeatCurve.FlowAt15: 28.0  # °C
  Circuit1.RoomLimit.AdaptationTime: 25.0  # s
  Circuit1.RoomLimit.MaxInfluence: -4.0
  Circuit1.RoomLimit.MinInfluence: 0.0
  Circuit1.ReturnLimit.ConstantTemperatureLimit: 70.0  # °C
  Circuit1.ReturnLimit.DhwLimit: 9.0  # °C
  Circuit1.ReturnLimit.HighOutdoorX1: 15.0  # °C
  Circuit1.ReturnLimit.LowLimitY1: 50.0  # °C
  Circuit1.ReturnLimit.LowOutdoorX2: -15.0  # °C
  Circuit1.ReturnLimit.HighLimitY2: 60.0  # °C
  Circuit1.ReturnLimit.MaxInfluence: 0.0
  Circuit1.ReturnLimit.MinInfluence: 0.0
  Circuit1.ReturnLimit.AdaptationTime: 25.0  # s
  Circuit1.ReturnLimit.Priority: 0  # Off
  Circuit1.FlowPowerLimit.InputType: 0
  Circuit1.FlowPowerLimit.AdaptationTime: 0.0  # s
  Circuit1.FlowPowerLimit.FilterConstant: 10.0
  Circuit1.FlowPowerLimit.Pulse: 0.0
  Circuit1.FlowPowerLimit.Unit: 0  # l/h (pulse in ml)
  Circuit1.FlowPowerLimit.HighLimitY2: 999.9
  Circuit1.FlowPowerLimit.LowLimitY1: 999.9
  Circuit1.FlowPowerLimit.LowOutdoorX2: -15.0  # °C
  Circuit1.FlowPowerLimit.HighOutdoorX1: 15.0  # °C
  Circuit1.Optimization.AutoSaving: -15.0  # °C
  Circuit1.Optimization.Boost: 0.0  # %
  Circuit1.Optimization.Ramp: 0.0  # min
  Circuit1.Optimization.Optimizer: 9
  Circuit1.Optimization.BasedOn: 0  # Outdoor
  Circuit1.Optimization.TotalStop: 0  # Off
  Circuit1.Optimization.PreStop: 1  # On
  Circuit1.CutOut.SummerTemperature: 20.0  # °C
  Circuit1.CutOut.SummerStartMonth: 5
  Circuit1.CutOut.SummerStartDay: 20
  Circuit1.CutOut.SummerFilter: 250.0
  Circuit1.CutOut.WinterStartMonth: 5
  Circuit1.CutOut.WinterStartDay: 20
  Circuit1.CutOut.WinterTemperature: 20.0  # °C
  Circuit1.CutOut.WinterFilter: 250.0
  Circuit1.Control.ValveExercise: 0  # Off
  Circuit1.Control.Actuator: 1  # Gear
  Circuit1.Control.MotorProtection: 9.0  # min
  Circuit1.Control.ProportionalBand: 120.0  # K
  Circuit1.Control.IntegrationTime: 50.0  # s
  Circuit1.Control.MotorRunTime: 60.0  # s
  Circuit1.Control.NeutralZone: 3.0  # K
  Circuit1.Control.MinActivationTime: 10.0
  Circuit1.Pump.Exercise: 1  # On
  Circuit1.Pump.PostRun: 3.0  # min
  Circuit1.Pump.Demand: 0  # Off
  Circuit1.Pump.FrostTemperature: 2.0  # °C
  Circuit1.Pump.HeatTemperature: 20.0  # °C
  Circuit1.Dhw.ParallelOperation: 0.0  # K
  Circuit1.Dhw.Priority: 0  # Off
  Circuit1.External.Input: 0
  Circuit1.External.Mode: 0  # Comfort
  Circuit1.TemperatureAlarm.MaxFlowTemperature: 90.0  # °C
  Circuit1.TemperatureAlarm.MaxFlowDelay: 60.0  # s
  Circuit1.TemperatureAlarm.UpperDifference: 0.0  # K
  Circuit1.TemperatureAlarm.LowerDifference: 0.0  # K
  Circuit1.TemperatureAlarm.Delay: 10.0  # min
  Circuit1.TemperatureAlarm.CutOffTemperature: 30.0  # °C
  Circuit1.AlarmGroup2.DigitalAlarmValue: 1
  Circuit1.AlarmGroup2.Timeout: 30.0  # s

  Circuit2.ComfortDhwSetpoint: 58.0  # °C
  Circuit2.SavingDhwSetpoint: 55.0  # °C
  Circuit2.FrostProtectionTemperature: 10.0  # °C
  Circuit2.SendDesiredTemperature: 1  # On
  Circuit2.Mode: 1  # Scheduled
  Circuit2.HeatCurve.MinFlowTemperature: 45.0  # °C
  Circuit2.HeatCurve.MaxFlowTemperature: 65.0  # °C
  Circuit2.ReturnLimit.Limit: 60.0  # °C
  Circuit2.ReturnLimit.MaxInfluence: 0.0
  Circuit2.ReturnLimit.MinInfluence: 0.0
  Circuit2.ReturnLimit.AdaptationTime: 25.0  # s
  Circuit2.FlowPowerLimit.InputType: 0
  Circuit2.FlowPowerLimit.Limit: 999.9
  Circuit2.FlowPowerLimit.AdaptationTime: 0.0  # s
  Circuit2.FlowPowerLimit.FilterConstant: 10.0
  Circuit2.FlowPowerLimit.Pulse: 0.0
  Circuit2.FlowPowerLimit.Unit: 0  # l/h (pulse in ml)
  Circuit2.Control.ValveExercise: 0  # Off
  Circuit2.Control.Actuator: 1  # Gear
  Circuit2.Control.MotorProtection: 9.0  # min
  Circuit2.Control.ProportionalBand: 90.0  # K
  Circuit2.Control.IntegrationTime: 13.0  # s
  Circuit2.Control.MotorRunTime: 15.0  # s
  Circuit2.Control.NeutralZone: 3.0  # K
  Circuit2.Control.MinActivationTime: 10.0
  Circuit2.Pump.Exercise: 1  # On
  Circuit2.Pump.PostRun: 3.0  # min
  Circuit2.Pump.FrostTemperature: 2.0  # °C
  Circuit2.Pump.HeatTemperature: 20.0  # °C
  Circuit2.AntiBacteria.Days: 0
  Circuit2.AntiBacteria.StartTime: 0
  Circuit2.AntiBacteria.Duration: 120.0  # min
  Circuit2.AntiBacteria.Temperature: 9.0  # °C
  Circuit2.External.Input: 0
  Circuit2.External.Mode: 0  # Comfort
  Circuit2.TemperatureAlarm.UpperDifference: 0.0  # K
  Circuit2.TemperatureAlarm.LowerDifference: 0.0  # K
  Circuit2.TemperatureAlarm.Delay: 10.0  # min
  Circuit2.TemperatureAlarm.CutOffTemperature: 30.0  # °C

  Schedule1.Monday.Periods: "05:30-09:00, 09:00-16:00, 16:00-23:00"
  Schedule1.Tuesday.Periods: "06:00-09:00, 09:00-16:00, 16:00-23:00"
  Schedule1.Wednesday.Periods: "06:00-09:00, 09:00-16:00, 16:00-23:00"
  Schedule1.Thursday.Periods: "06:00-09:00, 09:00-16:00, 16:00-23:00"
  Schedule1.Friday.Periods: "06:00-09:00, 09:00-16:00, 16:00-23:00"
  Schedule1.Saturday.Periods: "06:00-09:00, 09:00-16:00, 16:00-23:00"
  Schedule1.Sunday.Periods: "06:00-09:00, 09:00-16:00, 16:00-23:00"

  Schedule2.Monday.Periods: "06:00-09:00, 09:00-16:00, 16:00-23:00"
  Schedule2.Tuesday.Periods: "06:00-09:00, 09:00-16:00, 16:00-23:00"
  Schedule2.Wednesday.Periods: "06:00-09:00, 09:00-16:00, 16:00-23:00"
  Schedule2.Thursday.Periods: "06:00-09:00, 09:00-16:00, 16:00-23:00"
  Schedule2.Friday.Periods: "06:00-09:00, 09:00-16:00, 16:00-23:00"
  Schedule2.Saturday.Periods: "06:00-09:00, 09:00-16:00, 16:00-23:00"
  Schedule2.Sunday.Periods: "06:00-09:00, 09:00-16:00, 16:00-23:00"

  Holiday1.Mode: 0  # Off

  Holiday2.Mode: 0  # Off

  Holiday3.Mode: 0  # Off

  Holiday4.Mode: 0  # Off

  Holiday5.Mode: 0  # Off

  Holiday6.Mode: 0  # Off

  Holiday7.Mode: 0  # Off

  Holiday8.Mode: 0  # Off

  Holiday9.Mode: 0  # Off

  Holiday10.Mode: 0  # Off

  Holiday11.Mode: 0  # Off

  Holiday12.Mode: 0  # Off

  Holiday13.Mode: 0  # Off

  Holiday14.Mode: 0  # Off

  Holiday15.Mode: 0  # Off

  Holiday16.Mode: 0  # Off

  Holiday17.Mode: 0  # Off

  Holiday18.Mode: 0  # Off

  Holiday19.Mode: 0  # Off

  Holiday20.Mode: 0  # Off

  Clock.AutomaticSummerTime: 1  # On

  InputConfiguration.S7.Type: 1  # Pt1000
  InputConfiguration.S7.Option: 255  # Default
  InputConfiguration.S8.Type: 1  # Pt1000
  InputConfiguration.S8.Option: 255  # Default
  InputConfiguration.S9.Type: 1  # Pt1000
  InputConfiguration.S9.Option: 255  # Default
  InputConfiguration.S10.Type: 1  # Pt1000
  InputConfiguration.S10.Option: 255  # Default
  InputConfiguration.S11.Type: 1  # Pt1000
  InputConfiguration.S11.Option: 255  # Default
  InputConfiguration.S12.Type: 1  # Pt1000
  InputConfiguration.S12.Option: 255  # Default
  InputConfiguration.S13.Type: 1  # Pt1000
  InputConfiguration.S13.Option: 255  # Default
  InputConfiguration.S14.Type: 1  # Pt1000
  InputConfiguration.S14.Option: 255  # Default
  InputConfiguration.S15.Type: 1  # Pt1000
  InputConfiguration.S15.Option: 255  # Default
  InputConfiguration.S16.Type: 1  # Pt1000
  InputConfiguration.S16.Option: 255  # Default
  InputConfiguration.S17.Type: 5  # Pulse
  InputConfiguration.S17.Option: 255  # Default
  InputConfiguration.S18.Type: 5  # Pulse
  InputConfiguration.S18.Option: 255  # Default

  Meter1.Type: 0  # Small data set, small units
  Meter1.ScanTime: 60.0  # s

  Meter2.Type: 3  # Large data set, large units
  Meter2.ScanTime: 60.0  # s

  Meter3.Type: 0  # Small data set, small units
  Meter3.ScanTime: 60.0  # s

  Meter4.Type: 0  # Small data set, small units
  Meter4.ScanTime: 60.0  # s

  Meter5.Type: 0  # Small data set, small units
  Meter5.ScanTime: 60.0  # s

  System.Language: 0
  System.DisplayBacklight: 5
  System.DisplayContrast: 3
