-- Plans, and the setpoints that each cycle decided on.

CREATE TABLE plans (
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    time timestamptz NOT NULL,  -- the start of its first step
    plan jsonb NOT NULL,
    PRIMARY KEY (site_id, time)
);
SELECT make_hypertable('plans', 'time');

CREATE TABLE setpoints (
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    time timestamptz NOT NULL,
    element text NOT NULL,
    until timestamptz NOT NULL,
    mode text NOT NULL CHECK (mode IN ('shadow', 'automatic')),  -- shadow: it was not written to the device
    power_kw double precision NOT NULL,  -- positive is consumption
    idle_kw double precision NOT NULL,  -- what the device was expected to do with no control
    reactive_kvar double precision,
    temperature_c double precision,
    start_energy_kwh double precision,  -- of a battery; a simulated one's charge follows from it
    PRIMARY KEY (site_id, element, time)
);
SELECT make_hypertable('setpoints', 'time');
CREATE INDEX ON setpoints (site_id, time);
