-- Operators' overrides, and the record of every write to a device.

CREATE TABLE overrides (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    element text,  -- null: stop all
    power_kw double precision,
    author text NOT NULL,
    note text NOT NULL,
    start timestamptz NOT NULL,
    until timestamptz,  -- null: until it is ended
    ended_at timestamptz,
    CHECK ((element IS NULL) = (power_kw IS NULL))
);
CREATE INDEX ON overrides (site_id, start);

CREATE TABLE writes (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    time timestamptz NOT NULL,
    element text NOT NULL,
    quantity text NOT NULL,
    value double precision,  -- null: the setpoint was handed back
    cause text NOT NULL,
    plan_start timestamptz,
    confirmed double precision,
    error text
);
CREATE INDEX ON writes (site_id, id);
