-- Sites and their revisions, users, the audit log, alarms, cycles, the ledger and study runs.

CREATE FUNCTION make_hypertable(relation regclass, time_column name) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM pg_extension WHERE extname = 'timescaledb') THEN
        PERFORM create_hypertable(
            relation, by_range(time_column, INTERVAL '30 days'), create_default_indexes => false
        );
    END IF;
END $$;

CREATE TABLE sites (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL UNIQUE,
    file_revision integer  -- the revision that a site file last gave
);

CREATE TABLE site_revisions (
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    number integer NOT NULL,
    document json NOT NULL,
    author text NOT NULL,
    note text NOT NULL,
    valid_from timestamptz NOT NULL,
    created_at timestamptz NOT NULL,
    PRIMARY KEY (site_id, number)
);

-- A proposed revision that holds at no time until a person accepts it.
CREATE TABLE site_drafts (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    base_revision integer NOT NULL,
    document json NOT NULL,
    author text NOT NULL,
    note text NOT NULL,
    created_at timestamptz NOT NULL
);

CREATE TABLE users (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL UNIQUE,
    role text NOT NULL CHECK (role IN ('viewer', 'trader', 'operator', 'admin')),
    site_id integer REFERENCES sites ON DELETE CASCADE,  -- null: every site
    password_hash text
);

CREATE TABLE tokens (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    user_id integer NOT NULL REFERENCES users ON DELETE CASCADE,
    digest bytea NOT NULL UNIQUE,
    kind text NOT NULL CHECK (kind IN ('api', 'session', 'link')),
    label text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    expires_at timestamptz
);

CREATE TABLE audit (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer REFERENCES sites ON DELETE CASCADE,  -- null: the whole store
    time timestamptz NOT NULL,
    actor text NOT NULL,
    action text NOT NULL,
    detail jsonb NOT NULL
);
CREATE INDEX ON audit (site_id, id);

CREATE TABLE alarms (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    key text NOT NULL,
    severity text NOT NULL CHECK (severity IN ('warning', 'critical')),
    message text NOT NULL,
    element text,
    raised_at timestamptz NOT NULL,
    cleared_at timestamptz,
    acknowledged_at timestamptz,
    acknowledged_by text,
    notified text CHECK (notified IN ('raised', 'cleared'))  -- the last change sent to the webhook
);
CREATE UNIQUE INDEX ON alarms (site_id, key) WHERE cleared_at IS NULL;
CREATE INDEX ON alarms (site_id, id);

CREATE TABLE cycles (
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    time timestamptz NOT NULL,  -- the end of the last complete interval, and the start of the plan
    report jsonb NOT NULL,
    seconds jsonb NOT NULL,
    finished_at timestamptz NOT NULL,
    PRIMARY KEY (site_id, time)
);

CREATE TABLE ledger_entries (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    key text NOT NULL,
    kind text NOT NULL,
    time timestamptz NOT NULL,
    memo text NOT NULL,
    posted_at timestamptz NOT NULL,
    UNIQUE (site_id, key)
);
CREATE INDEX ON ledger_entries (site_id, time);

CREATE TABLE ledger_lines (
    entry_id bigint NOT NULL REFERENCES ledger_entries ON DELETE CASCADE,
    position integer NOT NULL,
    account text NOT NULL,
    amount numeric(24, 6) NOT NULL CHECK (amount <> 'NaN'),  -- positive: the account pays
    item text NOT NULL,
    element text,
    energy_kwh double precision,
    price_per_kwh double precision,
    PRIMARY KEY (entry_id, position)
);

CREATE FUNCTION ledger_must_balance() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM added GROUP BY entry_id HAVING sum(amount) <> 0) THEN
        RAISE check_violation USING MESSAGE = 'a ledger entry must sum to zero';
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER balances AFTER INSERT ON ledger_lines REFERENCING NEW TABLE AS added
    FOR EACH STATEMENT EXECUTE FUNCTION ledger_must_balance();

-- Only the removal of a whole site, which cascades from another trigger, takes rows out of the ledger.
CREATE FUNCTION ledger_is_final() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE check_violation USING MESSAGE = 'a posted ledger entry is never changed: post an adjustment';
END $$;
CREATE TRIGGER is_final BEFORE UPDATE OR DELETE ON ledger_entries
    FOR EACH ROW WHEN (pg_trigger_depth() = 0) EXECUTE FUNCTION ledger_is_final();
CREATE TRIGGER is_final BEFORE UPDATE OR DELETE ON ledger_lines
    FOR EACH ROW WHEN (pg_trigger_depth() = 0) EXECUTE FUNCTION ledger_is_final();

CREATE TABLE study_runs (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    kind text NOT NULL,
    author text NOT NULL,
    study json NOT NULL,
    status text NOT NULL CHECK (status IN ('queued', 'running', 'done', 'failed', 'cancelled')),
    progress double precision NOT NULL DEFAULT 0,
    result json,
    error text,
    created_at timestamptz NOT NULL,
    finished_at timestamptz
);
CREATE INDEX ON study_runs (site_id, id);
