-- Every fit is kept. Durations are fitted in steps of step_days; 0 means days on a continuous scale.
CREATE TABLE drought_store.risk_model (
    model_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    station_key integer NOT NULL REFERENCES drought_store.station,
    index_name text NOT NULL,
    version integer NOT NULL,
    fitted_at timestamptz NOT NULL DEFAULT now(),
    retired_at timestamptz,
    digest text NOT NULL,  -- of the events, years and settings that made it
    selection text NOT NULL,
    n_events integer NOT NULL,
    n_years integer NOT NULL,
    step_days double precision NOT NULL,
    longest_days integer,
    duration_dist text NOT NULL,
    duration_parameters double precision[] NOT NULL,
    severity_dist text NOT NULL,
    severity_parameters double precision[] NOT NULL,
    copula text NOT NULL,
    theta double precision NOT NULL,
    theta_low double precision NOT NULL,
    theta_high double precision NOT NULL,
    kendall_tau double precision NOT NULL,
    warnings text[] NOT NULL,
    UNIQUE (station_key, index_name, version)
);
CREATE UNIQUE INDEX ON drought_store.risk_model (station_key, index_name) WHERE retired_at IS NULL;

CREATE TABLE drought_store.risk_candidate (
    model_id bigint NOT NULL,
    part text NOT NULL,
    family text NOT NULL,
    parameters double precision[] NOT NULL,
    log_likelihood double precision NOT NULL,
    aic double precision NOT NULL,
    ks_statistic real,
    ks_p_value real,
    squared_distance real,
    is_at_bound boolean NOT NULL,
    PRIMARY KEY (model_id, part, family)
);

-- Return periods here have no upper limit, and are null for a grade that the rules cannot give.
CREATE TABLE drought_store.risk_grade (
    model_id bigint NOT NULL,
    grade smallint NOT NULL,
    is_counted boolean NOT NULL,
    n_events integer NOT NULL,
    probability double precision NOT NULL,
    probability_low double precision NOT NULL,
    probability_high double precision NOT NULL,
    years double precision,
    years_low double precision,
    years_high double precision,
    or_worse_years double precision NOT NULL,
    PRIMARY KEY (model_id, grade)
);

-- The current model's bootstrap. Each sample is nine numbers: its events; the duration's family
-- and two parameters; the severity's; the copula's family and theta. A family is a place in the
-- lists of drought.return_period_interval.
CREATE TABLE drought_store.risk_bootstrap (
    model_id bigint PRIMARY KEY,
    samples real[] NOT NULL
);
ALTER TABLE drought_store.risk_bootstrap ALTER samples SET STORAGE EXTERNAL;

-- The current model's P(D >= d, S >= s) for the events that it was fitted to, which spares the
-- view `event` the arithmetic for all but the newest.
CREATE TABLE drought_store.risk_event (
    model_id bigint NOT NULL,
    event_id bigint NOT NULL,
    severity double precision NOT NULL,
    probability double precision NOT NULL,
    duration_days integer NOT NULL,
    PRIMARY KEY (model_id, event_id)
);

-- The latest try. `reason` says why it gave no model.
CREATE TABLE drought_store.risk_attempt (
    station_key integer NOT NULL REFERENCES drought_store.station,
    index_name text NOT NULL,
    tried_at timestamptz NOT NULL DEFAULT now(),
    data_date date,
    recipe text NOT NULL,
    n_events integer NOT NULL,
    n_years integer NOT NULL,
    reason text,
    PRIMARY KEY (station_key, index_name)
);

-- Stations whose past events have changed since the latest try. It has no key, so that marking
-- never waits for a fit, and a fit clears only the marks whose changes it can see.
CREATE TABLE drought_store.risk_pending (station_key integer NOT NULL);

CREATE FUNCTION drought_store.mark_risk_pending() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO drought_store.risk_pending
    SELECT DISTINCT station_key
    FROM changed e JOIN drought_store.risk_attempt a USING (station_key, index_name)
    WHERE e.status = 'ended' AND coalesce(e.closed_on, e.end_date) <= a.data_date;
    RETURN NULL;
END $$;
CREATE TRIGGER risk_after_insert AFTER INSERT ON drought_store.event
    REFERENCING NEW TABLE AS changed EXECUTE FUNCTION drought_store.mark_risk_pending();
CREATE TRIGGER risk_after_update_from AFTER UPDATE ON drought_store.event
    REFERENCING OLD TABLE AS changed EXECUTE FUNCTION drought_store.mark_risk_pending();
CREATE TRIGGER risk_after_update_to AFTER UPDATE ON drought_store.event
    REFERENCING NEW TABLE AS changed EXECUTE FUNCTION drought_store.mark_risk_pending();
CREATE TRIGGER risk_after_delete AFTER DELETE ON drought_store.event
    REFERENCING OLD TABLE AS changed EXECUTE FUNCTION drought_store.mark_risk_pending();
