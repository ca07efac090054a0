-- The earliest date that changed. Scopes indices and events are work to do; weather, irrigation
-- and stages say what changed since the station's fit.
CREATE TABLE drought_store.pending (
    station_key integer NOT NULL REFERENCES drought_store.station,
    scope text NOT NULL CHECK (scope IN ('indices', 'events', 'weather', 'irrigation', 'stages')),
    from_date date NOT NULL,
    PRIMARY KEY (station_key, scope)
);

-- Daily normals of observed values, as one record in NumPy's .npy format. Neighbours fill gaps with them too.
CREATE TABLE drought_store.normals (
    normals_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    station_key integer NOT NULL REFERENCES drought_store.station,
    baseline integer[] NOT NULL,
    precip_years integer[] NOT NULL,
    temperature_years integer[] NOT NULL,
    daily bytea NOT NULL
);
CREATE INDEX ON drought_store.normals (station_key, normals_id);

-- Every fit is kept. `parameters` is an .npy record, or empty; `parts` has each part's years or reason.
CREATE TABLE drought_store.calibration (
    station_key integer NOT NULL REFERENCES drought_store.station,
    version integer NOT NULL,
    is_current boolean NOT NULL DEFAULT true,
    normals_id bigint NOT NULL REFERENCES drought_store.normals,
    fitted_at timestamptz NOT NULL DEFAULT now(),
    last_date date NOT NULL,  -- the last day that the fit read
    settings jsonb NOT NULL,
    parts jsonb NOT NULL,
    parameters bytea NOT NULL,
    PRIMARY KEY (station_key, version)
);
CREATE UNIQUE INDEX ON drought_store.calibration (station_key) WHERE is_current;
-- Floating-point numbers do not compress, and trying is slow.
ALTER TABLE drought_store.calibration ALTER parameters SET STORAGE EXTERNAL;
ALTER TABLE drought_store.normals ALTER daily SET STORAGE EXTERNAL;

CREATE VIEW drought_store.current_calibration AS
SELECT * FROM drought_store.calibration WHERE is_current;

-- The days that have indices, and a digest of the site, settings and fit that made them.
CREATE TABLE drought_store.progress (
    station_key integer PRIMARY KEY REFERENCES drought_store.station,
    first_date date NOT NULL,
    last_date date NOT NULL,
    recipe text NOT NULL
);

-- The running balances at the start of a year. Values from unsettled_year on may still be
-- rewritten by backtracking.
CREATE TABLE drought_store.checkpoint (
    station_key integer NOT NULL,
    year integer NOT NULL,
    unsettled_year integer NOT NULL,
    state bytea NOT NULL,
    PRIMARY KEY (station_key, year)
);

CREATE TABLE drought_store.index_daily (
    station_key integer NOT NULL,
    date date NOT NULL,
    flags integer NOT NULL,
    precip_mm real,  -- with gaps filled
    precip_corrected_mm real,
    et0_mm real,
    kc real,
    supply_mm real,  -- CWDIwp's numerator, since emergence
    demand_mm real,  -- and its denominator
    cwdi_wp real,
    cwdi_pct real,
    cwdi_anomaly_pct real,
    mci real,
    rsm_pct real,
    crop smallint,
    stage smallint,
    season_day smallint,
    cwdi_grade smallint,
    mci_grade smallint,
    rsm_grade smallint,
    grade smallint,
    basis smallint,
    PRIMARY KEY (station_key, date)
) PARTITION BY RANGE (date);

CREATE TABLE drought_store.index_weekly (
    station_key integer NOT NULL,
    week_start date NOT NULL,
    week_end date NOT NULL,
    flags integer NOT NULL,
    precip_mm real,
    pet_mm real,
    irrigation_mm real,
    et_mm real,
    recharge_mm real,
    loss_mm real,
    runoff_mm real,
    soil_water_mm real,
    rainfed_soil_water_mm real,
    departure_mm real,
    pdsi real,
    sc_pdsi real,
    irr_pdsi real,
    m_pdsi real,
    m_pdsi_scaled real,
    rainfed_m_pdsi_scaled real,
    PRIMARY KEY (station_key, week_start)
) PARTITION BY RANGE (week_start);

-- An array holds scales 1 to 12, with NaN for no value. A column named from_scale is the shortest
-- scale whose sum includes such a month, or 13.
CREATE TABLE drought_store.index_monthly (
    station_key integer NOT NULL,
    month date NOT NULL,
    estimated_from_scale smallint NOT NULL,
    precip_gap_from_scale smallint NOT NULL,
    pet_gap_from_scale smallint NOT NULL,
    spi real[] NOT NULL,
    spei real[] NOT NULL,
    speii real[] NOT NULL,
    PRIMARY KEY (station_key, month)
) PARTITION BY RANGE (month);

CREATE TABLE drought_store.palmer_monthly (
    station_key integer NOT NULL,
    month date NOT NULL,
    flags integer NOT NULL,
    precip_mm real,
    pet_mm real,
    z real,
    sc_z real,
    pdsi real,
    sc_pdsi real,
    PRIMARY KEY (station_key, month)
) PARTITION BY RANGE (month);
