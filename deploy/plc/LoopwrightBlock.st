(* A PID block that lends its setpoint or its output to a remote controller, and takes it back.
   Call it once a scan. The modes are those of LoopwrightHandshake.

   Gains are in engineering units and seconds. Below zero, they make it direct acting. *)
FUNCTION_BLOCK LoopwrightBlock
VAR_INPUT
    Pv : REAL;
    PvGood : BOOL := TRUE;      (* must be FALSE if Pv is not a number *)
    Kp : REAL;
    Ki : REAL;
    Kd : REAL;
    SetpointLow : REAL := 0.0;
    SetpointHigh : REAL := 100.0;
    OutputLow : REAL := 0.0;
    OutputHigh : REAL := 100.0;
    Ready : BOOL;
    Heartbeat : INT;
    Cycle : REAL := 0.1;
    Watchdog : REAL := 3.0;
    RemoteMode : INT := 4;
    ShedMode : INT := 2;
    AutoReturn : BOOL := FALSE;
END_VAR
VAR_IN_OUT
    TargetMode : INT;
    Setpoint : REAL;            (* the operator's, but in remote setpoint *)
    Output : REAL;              (* to the valve; the operator's in manual *)
    RemoteSetpoint : REAL;      (* the gateway's `out` in remote setpoint *)
    RemoteOutput : REAL;        (* the gateway's `out` in remote output *)
END_VAR
VAR_OUTPUT
    Mode : INT := 2;
    Granted : BOOL;
    Shed : BOOL;
    AtHigh : BOOL;              (* to the gateway: handshake.at_high *)
    AtLow : BOOL;               (* to the gateway: handshake.at_low *)
END_VAR
VAR
    Handshake : LoopwrightHandshake;
    HadPv : BOOL;
    LastPv : REAL;
    LastError : REAL;
    LastSlope : REAL;
    Error : REAL;
    Slope : REAL;
    Lag : REAL;
    Change : REAL;
END_VAR

Handshake(
    Ready := Ready, Heartbeat := Heartbeat, PvGood := PvGood, Cycle := Cycle,
    Watchdog := Watchdog, RemoteMode := RemoteMode, ShedMode := ShedMode,
    AutoReturn := AutoReturn, TargetMode := TargetMode);

(* On the scan that grants, the remote value may be one left from long ago, so it is not taken.
   The comparisons keep out what is not a number. *)
IF Mode = 3 AND Handshake.Mode = 3 AND ABS(RemoteSetpoint) < 1.0E30 THEN
    Setpoint := LIMIT(SetpointLow, RemoteSetpoint, SetpointHigh);
ELSIF Mode = 4 AND Handshake.Mode = 4 AND ABS(RemoteOutput) < 1.0E30 THEN
    Output := LIMIT(OutputLow, RemoteOutput, OutputHigh);
END_IF;
Mode := Handshake.Mode;
Granted := Handshake.Granted;
Shed := Handshake.Shed;

(* Velocity form: it runs in every mode, so none bumps, and it has nothing to wind up. *)
Error := Setpoint - Pv;
Slope := 0.0;
Change := 0.0;
IF PvGood AND HadPv AND Cycle > 0.0 THEN
    Lag := 0.0;
    IF Kp <> 0.0 THEN
        Lag := 0.1 * Kd / Kp;
    END_IF;
    Slope := (Lag * LastSlope + Pv - LastPv) / (Lag + Cycle);
    Change := Kp * (Error - LastError) + Ki * Error * Cycle - Kd * (Slope - LastSlope);
END_IF;
HadPv := PvGood;
LastPv := Pv;
LastError := Error;
LastSlope := Slope;
IF Mode = 2 OR Mode = 3 THEN
    Output := LIMIT(OutputLow, Output + Change, OutputHigh);
END_IF;

(* Back-calculation: a controller that tracks these starts from where the loop is. *)
RemoteSetpoint := Setpoint;
RemoteOutput := Output;

IF RemoteMode = 3 AND Kp + Ki < 0.0 THEN
    AtHigh := Output <= OutputLow;
    AtLow := Output >= OutputHigh;
ELSE
    AtHigh := Output >= OutputHigh;
    AtLow := Output <= OutputLow;
END_IF;
IF RemoteMode = 3 THEN
    AtHigh := AtHigh OR Setpoint >= SetpointHigh;
    AtLow := AtLow OR Setpoint <= SetpointLow;
END_IF;
END_FUNCTION_BLOCK
