(* Decides who has the valve: the PLC or a remote controller. Call it once a scan.
   Use it alone in front of your own PID block, or use LoopwrightBlock, which has one.

   Modes: 1 manual, 2 auto, 3 remote setpoint, 4 remote output. *)
FUNCTION_BLOCK LoopwrightHandshake
VAR_INPUT
    Ready : BOOL;               (* from the gateway: handshake.ready *)
    Heartbeat : INT;            (* from the gateway: handshake.heartbeat *)
    PvGood : BOOL := TRUE;
    Cycle : REAL := 0.1;        (* seconds since the last call *)
    Watchdog : REAL := 3.0;     (* seconds; at least three periods of the gateway's loop *)
    RemoteMode : INT := 4;      (* the one remote mode that the gateway is configured for *)
    ShedMode : INT := 2;        (* 1 or 2 *)
    AutoReturn : BOOL := FALSE; (* after a shed, grant again without an operator *)
END_VAR
VAR_IN_OUT
    TargetMode : INT;           (* the operator's wish; a shed takes it back *)
END_VAR
VAR_OUTPUT
    Mode : INT := 2;
    Granted : BOOL;             (* to the gateway: handshake.granted *)
    Shed : BOOL;                (* raise an alarm on this *)
END_VAR
VAR
    Started : BOOL;
    Alive : BOOL;
    LastBeat : INT;
    Silence : REAL;
    LocalMode : INT := 2;
    Healthy : BOOL;
END_VAR

(* A count that was left in memory before this PLC started is no sign of life. *)
IF Started AND Heartbeat <> LastBeat THEN
    Alive := TRUE;
    Silence := 0.0;
ELSIF Alive THEN
    Silence := Silence + Cycle;
    Alive := Silence < Watchdog;
END_IF;
Started := TRUE;
LastBeat := Heartbeat;

Healthy := TargetMode = RemoteMode AND Ready AND Alive AND (PvGood OR TargetMode = 4);

IF TargetMode = 1 OR TargetMode = 2 THEN
    LocalMode := TargetMode;
    Granted := FALSE;
ELSIF Healthy THEN
    Granted := TRUE;
    Shed := FALSE;
ELSIF Granted THEN
    Granted := FALSE;
    Shed := TRUE;
    LocalMode := ShedMode;
    IF NOT AutoReturn THEN
        TargetMode := ShedMode;
    END_IF;
END_IF;

IF Granted THEN
    Mode := TargetMode;
ELSIF PvGood THEN
    Mode := LocalMode;
ELSE
    Mode := 1;
END_IF;
END_FUNCTION_BLOCK
