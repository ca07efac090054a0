-- Generated from sql/migrations/ by: python scripts/generate_docs.py
-- Schema version 3 in one place, for reading. It leaves out rows, grants and each year's
-- partitions. docs/dictionary.md explains the public columns.

SET check_function_bodies = off;
CREATE SCHEMA drought_store;
CREATE SCHEMA drought;

-- The outbox. An event's alerts are written in the transaction that changes it.
CREATE TABLE drought_store.alert (
    alert_id bigint GENERATED ALWAYS AS IDENTITY,
    once_key text NOT NULL,
    created_at timestamp with time zone NOT NULL DEFAULT now(),
    kind text NOT NULL,  -- of events: onset, worsening, ending, withdrawal
    data_date date,
    station_key integer,
    event_id bigint,
    grade smallint,
    detail jsonb NOT NULL DEFAULT '{}'::jsonb,
    is_routed boolean NOT NULL DEFAULT false,
    regional_event_id bigint,
    PRIMARY KEY (alert_id),
    UNIQUE (once_key)
);
CREATE INDEX alert_alert_id_idx ON drought_store.alert (alert_id) WHERE NOT is_routed;
CREATE INDEX alert_event_id_idx ON drought_store.alert (event_id);
CREATE INDEX alert_outlook ON drought_store.alert (data_date) WHERE kind = 'outlook'::text;
CREATE INDEX alert_regional_event_id_idx ON drought_store.alert (regional_event_id) WHERE regional_event_id IS NOT NULL;

CREATE TABLE drought_store.alert_delivery (
    alert_id bigint NOT NULL,
    recipient text NOT NULL,
    attempts integer NOT NULL DEFAULT 0,
    sent_at timestamp with time zone,
    PRIMARY KEY (alert_id, recipient),
    FOREIGN KEY (alert_id) REFERENCES drought_store.alert(alert_id) ON DELETE CASCADE
);
CREATE INDEX alert_delivery_recipient_idx ON drought_store.alert_delivery (recipient) WHERE sent_at IS NULL;

-- Attributes are as given; the view `site` adds the defaults.
CREATE TABLE drought_store.station (
    station_key integer GENERATED ALWAYS AS IDENTITY,
    station_id text NOT NULL,
    name text,
    province text,
    geom geometry(Point,4326),
    elevation_m double precision,
    wind_height_m double precision,
    cropping text,
    soil_texture text,
    field_capacity_pct double precision,
    wilting_point_pct double precision,
    bulk_density_g_cm3 double precision,
    irrigation_schedule text,
    irrigation_degree double precision,
    mapped_irrigation_degree double precision,  -- From a raster, where no list gives one.
    first_date date,
    last_date date,
    has_soil boolean NOT NULL DEFAULT false,
    tied_to integer,
    grid_source text,
    kept_default text,
    kept_calendar_of text,
    PRIMARY KEY (station_key),
    CHECK (soil_texture = ANY (ARRAY['sand'::text, 'loam'::text, 'clay'::text])),
    UNIQUE (station_id)
) WITH (fillfactor=45);
CREATE INDEX station_geom_idx ON drought_store.station USING gist ((geom::geography));
CREATE INDEX station_tied_to_idx ON drought_store.station (tied_to);

-- The weather of a station's baseline, gathered once per fit. `weather` holds records by day and
-- year, uncompressed so that the days to come can be read alone. `years` are those of the fit.
CREATE TABLE drought_store.baseline_weather (
    station_key integer NOT NULL,
    version integer NOT NULL,
    years smallint[] NOT NULL,
    weather bytea NOT NULL,
    normals bytea NOT NULL,
    first_year smallint NOT NULL,
    last_year smallint NOT NULL,
    PRIMARY KEY (station_key),
    FOREIGN KEY (station_key) REFERENCES drought_store.station(station_key)
);
ALTER TABLE drought_store.baseline_weather ALTER weather SET STORAGE EXTERNAL;

CREATE TABLE drought_store.basis (
    code smallint NOT NULL,
    basis text NOT NULL,
    PRIMARY KEY (code),
    UNIQUE (basis)
);

-- One row per revision. `region` is '' for the whole network. `evidence` is a digest of the
-- observations and grades among the facts: only a change in it makes a new revision.
CREATE TABLE drought_store.bulletin (
    bulletin_id bigint GENERATED ALWAYS AS IDENTITY,
    kind text NOT NULL,
    region text NOT NULL,
    date date NOT NULL,
    number integer NOT NULL,
    revision integer NOT NULL,
    created_at timestamp with time zone NOT NULL DEFAULT now(),
    issued_at timestamp with time zone,
    issued_by text,
    evidence text NOT NULL,
    facts_digest text NOT NULL,
    changes json,
    facts json NOT NULL,
    region_label json GENERATED ALWAYS AS (facts -> 'region'::text) STORED,
    PRIMARY KEY (bulletin_id),
    CHECK ((issued_at IS NULL) = (issued_by IS NULL)),
    CHECK (issued_by <> ''::text),
    CHECK (kind = ANY (ARRAY['daily'::text, 'weekly'::text, 'season'::text])),
    UNIQUE (kind, region, date, revision)
);
CREATE UNIQUE INDEX bulletin_kind_region_extract_number_revision_idx ON drought_store.bulletin (kind, region, EXTRACT(year FROM date), number, revision);

-- `path` is relative to the home folder. `language` is '' for JSON.
CREATE TABLE drought_store.bulletin_file (
    bulletin_id bigint NOT NULL,
    format text NOT NULL,
    language text NOT NULL,
    path text NOT NULL,
    sha256 text NOT NULL,
    facts_digest text NOT NULL,
    PRIMARY KEY (bulletin_id, format, language),
    FOREIGN KEY (bulletin_id) REFERENCES drought_store.bulletin(bulletin_id),
    UNIQUE (path)
);

-- What many bulletins' facts share and name by digest: a base map, a logo, a bureau's templates.
CREATE TABLE drought_store.bulletin_part (
    digest text NOT NULL,
    content json NOT NULL,
    PRIMARY KEY (digest)
);

-- Daily normals of observed values, as one record in NumPy's .npy format. Neighbours fill gaps with them too.
CREATE TABLE drought_store.normals (
    normals_id bigint GENERATED ALWAYS AS IDENTITY,
    station_key integer NOT NULL,
    baseline integer[] NOT NULL,
    precip_years integer[] NOT NULL,
    temperature_years integer[] NOT NULL,
    daily bytea NOT NULL,
    PRIMARY KEY (normals_id),
    FOREIGN KEY (station_key) REFERENCES drought_store.station(station_key)
);
ALTER TABLE drought_store.normals ALTER daily SET STORAGE EXTERNAL;
CREATE INDEX normals_station_key_normals_id_idx ON drought_store.normals (station_key, normals_id);

-- Every fit is kept. `parameters` is an .npy record, or empty; `parts` has each part's years or reason.
CREATE TABLE drought_store.calibration (
    station_key integer NOT NULL,
    version integer NOT NULL,
    is_current boolean NOT NULL DEFAULT true,
    normals_id bigint NOT NULL,
    fitted_at timestamp with time zone NOT NULL DEFAULT now(),
    last_date date NOT NULL,  -- the last day that the fit read
    settings jsonb NOT NULL,
    parts jsonb NOT NULL,
    parameters bytea NOT NULL,
    PRIMARY KEY (station_key, version),
    FOREIGN KEY (normals_id) REFERENCES drought_store.normals(normals_id),
    FOREIGN KEY (station_key) REFERENCES drought_store.station(station_key)
);
ALTER TABLE drought_store.calibration ALTER parameters SET STORAGE EXTERNAL;
CREATE UNIQUE INDEX calibration_station_key_idx ON drought_store.calibration (station_key) WHERE is_current;

-- A Voronoi cell cut to the reach. Layouts share the cells that a change of network left alone.
CREATE TABLE drought_store.cell (
    cell_id integer GENERATED ALWAYS AS IDENTITY,
    digest text NOT NULL,
    station_key integer NOT NULL,
    share double precision NOT NULL,  -- below 1 where stations stand on the same spot
    is_weighed boolean NOT NULL DEFAULT false,
    geom geometry NOT NULL,
    PRIMARY KEY (cell_id),
    UNIQUE (digest)
);
CREATE INDEX cell_geom_idx ON drought_store.cell USING gist (geom);
CREATE INDEX cell_station_key_idx ON drought_store.cell (station_key);

-- Copies of what the settings declare, kept current by drought_store.adopt_declarations. No row is
-- ever deleted, since stored days hold the codes. The rows below fix the codes of version 1.
CREATE TABLE drought_store.crop (
    code smallint NOT NULL,
    crop text NOT NULL,
    is_declared boolean NOT NULL DEFAULT true,
    name_zh text,
    name_en text,
    emergence text,
    maturity text,
    harvest_year_shift_days integer,  -- Added to a day of the season, it gives the harvest's year.
    source text,
    is_confirmed boolean,
    PRIMARY KEY (code),
    UNIQUE (crop)
);

-- season is the year of harvest.
CREATE TABLE drought_store.crop_stage_claim (
    station_key integer NOT NULL,
    crop text NOT NULL,
    stage text NOT NULL,
    season integer NOT NULL,
    file_key integer NOT NULL,
    date date NOT NULL,
    PRIMARY KEY (station_key, crop, stage, season, file_key)
);

CREATE TABLE drought_store.crop_yield (
    file_key integer NOT NULL,
    place text NOT NULL,
    is_region boolean NOT NULL,
    crop text NOT NULL,
    year integer NOT NULL,
    yield_kg_ha double precision NOT NULL,
    PRIMARY KEY (place, is_region, crop, year, file_key)
);

CREATE TABLE drought_store.cropland (
    geom geometry NOT NULL
);
CREATE INDEX cropland_geom_idx ON drought_store.cropland USING gist (geom);

CREATE TABLE drought_store.cropping (
    cropping text NOT NULL,
    is_declared boolean NOT NULL,
    name_zh text NOT NULL,
    name_en text NOT NULL,
    crops text[] NOT NULL,
    rain_fed_index text NOT NULL,
    irrigated_index text NOT NULL,
    has_paddy boolean NOT NULL,
    calendar_provinces text[] NOT NULL,  -- Where one of its crops has a provincial calendar,
    user_provinces text[] NOT NULL,  -- and where config.toml gives one.
    PRIMARY KEY (cropping)
);

-- A digest of what was last adopted.
CREATE TABLE drought_store.declaration (
    digest text NOT NULL
);

CREATE TABLE drought_store.event (
    event_id bigint GENERATED BY DEFAULT AS IDENTITY,
    station_key integer NOT NULL,
    index_name text NOT NULL,
    start_date date NOT NULL,
    end_date date NOT NULL,  -- the latest dry day
    duration_days integer GENERATED ALWAYS AS (end_date - start_date + 1) STORED,
    severity double precision NOT NULL,
    peak double precision NOT NULL,
    grade smallint NOT NULL,
    reached_on date[] NOT NULL,  -- the data day on which each grade up to its own was reached
    closed_on date,  -- the data day on which its end was certain
    ended_by text,
    status text NOT NULL,
    merged_into bigint,
    PRIMARY KEY (event_id),
    CHECK (ended_by = ANY (ARRAY['relief'::text, 'harvest'::text, 'no_data'::text])),
    CHECK (status = ANY (ARRAY['ongoing'::text, 'ended'::text, 'merged'::text, 'withdrawn'::text]))
);
CREATE INDEX event_closed_on_idx ON drought_store.event (closed_on);
CREATE INDEX event_end_date_idx ON drought_store.event (end_date);
CREATE INDEX event_station_key_idx ON drought_store.event (station_key) WHERE status = 'ongoing'::text;
CREATE INDEX event_station_key_index_name_start_date_idx ON drought_store.event (station_key, index_name, start_date);

-- The event as it stood after each change.
CREATE TABLE drought_store.event_change (
    change_id bigint GENERATED ALWAYS AS IDENTITY,
    event_id bigint NOT NULL,
    known_at timestamp with time zone NOT NULL DEFAULT now(),
    data_date date NOT NULL,
    change text NOT NULL,
    start_date date NOT NULL,
    end_date date NOT NULL,
    severity double precision NOT NULL,
    grade smallint NOT NULL,
    status text NOT NULL,
    merged_into bigint,
    PRIMARY KEY (event_id, change_id)
);

CREATE TABLE drought_store.event_index (
    index_name text NOT NULL,
    place integer NOT NULL,
    name_zh text NOT NULL,
    name_en text NOT NULL,
    step text NOT NULL,
    PRIMARY KEY (index_name)
);

-- Per station, index and year: the days that the index should have (for cwdi_wp, the season's
-- days so far) and has, and the last day up to 1 January before which no run was open.
CREATE TABLE drought_store.event_year (
    station_key integer NOT NULL,
    index_name text NOT NULL,
    year integer NOT NULL,
    expected_days integer NOT NULL,
    valid_days integer NOT NULL,
    resume_on date NOT NULL,
    rest_on date,
    expected_before_rest smallint,
    valid_before_rest smallint,
    PRIMARY KEY (station_key, index_name, year)
);

-- Positions that soil and GHCN files carry, used when no other is known.
CREATE TABLE drought_store.fallback_position (
    station_key integer NOT NULL,
    file_key integer NOT NULL,
    lat double precision NOT NULL,
    lon double precision NOT NULL,
    elevation_m double precision,
    PRIMARY KEY (station_key, file_key)
);

CREATE TABLE drought_store.feed_watch (
    feed text NOT NULL,
    latest_day date NOT NULL,
    seen_on date NOT NULL,  -- when that day was first seen to be the latest
    is_silent boolean NOT NULL,
    PRIMARY KEY (feed)
);

-- The last day for which the CMA service has given records, so that a fetch can catch up.
CREATE TABLE drought_store.fetched (
    feed text NOT NULL,
    through date NOT NULL,
    PRIMARY KEY (feed)
);

CREATE TABLE drought_store.flash_drought (
    station_key integer NOT NULL,
    start_date date NOT NULL,
    end_date date NOT NULL,
    onset_pentads smallint NOT NULL,
    severity double precision NOT NULL,
    speed double precision NOT NULL,
    status text NOT NULL,
    PRIMARY KEY (station_key, end_date),
    CHECK (status = ANY (ARRAY['provisional'::text, 'ongoing'::text, 'ended'::text]))
);
CREATE INDEX flash_drought_station_key_idx ON drought_store.flash_drought (station_key) WHERE status <> 'ended'::text;

-- What one file said of one station and issue. The arrays hold tenths, member after member, each
-- with `days` values from the day after `issued`. -32768 is missing; an element never given is null.
CREATE TABLE drought_store.forecast (
    station_key integer NOT NULL,
    issued date NOT NULL,
    file_key integer NOT NULL,
    rank smallint NOT NULL,
    days smallint NOT NULL,
    source text NOT NULL,
    members smallint[] NOT NULL,
    precip_mm smallint[],
    tmax_c smallint[],
    tmin_c smallint[],
    rh_pct smallint[],
    wind_ms smallint[],
    sunshine_h smallint[],
    solar_mj smallint[],
    PRIMARY KEY (station_key, issued, source, file_key)
);
CREATE INDEX forecast_file_key_idx ON drought_store.forecast (file_key);
CREATE INDEX forecast_issued_idx ON drought_store.forecast (issued);
CREATE INDEX forecast_untrimmed ON drought_store.forecast (issued) WHERE cardinality(members) > 1;

-- The forecast's quantiles of daily rain and the gauge's, as two rows.
CREATE TABLE drought_store.forecast_bias (
    station_key integer NOT NULL,
    source text NOT NULL,
    fitted_on date NOT NULL,
    quantiles_mm double precision[] NOT NULL,
    PRIMARY KEY (station_key, source)
);

CREATE TABLE drought_store.forecast_score (
    date date NOT NULL,
    lead_days integer NOT NULL,
    source text NOT NULL,
    n_outlooks bigint,
    n_dry bigint,
    of_outlook double precision,
    of_climatology double precision,
    of_no_change double precision,
    PRIMARY KEY (date, lead_days, source)
);

-- The one table of grades. The row without a code is no data.
CREATE TABLE drought_store.grade (
    grade smallint,
    name_zh text NOT NULL,
    name_en text NOT NULL,
    colour text NOT NULL,
    UNIQUE (grade)
);

-- Stations that have been given a grade. Others get no cell, so they hide no neighbour's grade.
CREATE TABLE drought_store.graded_station (
    station_key integer NOT NULL,
    PRIMARY KEY (station_key)
);

-- The role that migrates owns everything. These are the roles that it lets in.
CREATE TABLE drought_store.grantee (
    role_name text NOT NULL,
    access text NOT NULL,
    PRIMARY KEY (role_name),
    CHECK (access = ANY (ARRAY['pipeline'::text, 'analyst'::text]))
);

-- The days of a gridded station that have been fetched whole, and the position asked for.
CREATE TABLE drought_store.grid_progress (
    station_key integer NOT NULL,
    lat double precision NOT NULL,
    lon double precision NOT NULL,
    first_date date NOT NULL,
    through date NOT NULL,
    PRIMARY KEY (station_key)
);

CREATE FUNCTION drought_store.flag(name text)
 RETURNS integer
 LANGUAGE plpgsql
 IMMUTABLE PARALLEL SAFE
AS $function$
BEGIN
    CASE name
        WHEN 'precip_from_neighbours' THEN RETURN 1;
        WHEN 'precip_from_normals' THEN RETURN 2;
        WHEN 'temperature_from_neighbours' THEN RETURN 4;
        WHEN 'temperature_from_normals' THEN RETURN 8;
        WHEN 'from_normals' THEN RETURN 10;
        WHEN 'et0_by_fallback' THEN RETURN 16;
        WHEN 'estimated' THEN RETURN 31;
        WHEN 'void' THEN RETURN 32;
        WHEN 'after_restart' THEN RETURN 64;
        WHEN 'provisional' THEN RETURN 128;
        WHEN 'season_rests_on_normals' THEN RETURN 256;
        WHEN 'cwdi_rests_on_normals' THEN RETURN 512;
        WHEN 'mci_rests_on_normals' THEN RETURN 1024;
        WHEN 'lacks_fit' THEN RETURN 2048;
        WHEN 'rests_on_estimates' THEN RETURN 4096;
        WHEN 'grade_estimated' THEN RETURN 8192;
        WHEN 'start_assumed' THEN RETURN 16384;
        WHEN 'critical_stage' THEN RETURN 32768;
        WHEN 'mature' THEN RETURN 65536;
        WHEN 'probe_frozen' THEN RETURN 131072;
        WHEN 'has_too_few_layers' THEN RETURN 262144;
        WHEN 'irrigated' THEN RETURN 524288;
        WHEN 'irrigation_recorded' THEN RETURN 1048576;
        WHEN 'root_zone_rests_on_normals' THEN RETURN 2097152;
        WHEN 'corrected' THEN RETURN 4194304;
        WHEN 'by_root_zone' THEN RETURN 8388608;
        WHEN 'held_by_moist' THEN RETURN 16777216;
        WHEN 'held_by_rainfed' THEN RETURN 33554432;
        WHEN 'held_by_on_demand' THEN RETURN 67108864;
        WHEN 'held_by_pace' THEN RETURN 134217728;
        WHEN 'held_by_frost' THEN RETURN 268435456;
        WHEN 'borrowed' THEN RETURN 536870912;
        WHEN 'needs_irrigation' THEN RETURN 1073741824;
    END CASE;
END $function$;

-- Its columns, and the bits of flags, are declared in drought_ops/_store/indices/columns.py.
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
    root_zone_index real,
    recent_index real,
    reserve_index real,
    graded_index real,
    root_zone_mm real,
    root_zone_capacity_mm real,
    water_stress real,
    irrigation_mm real,
    irrigation_need_mm real,
    eta_mm real,
    runoff_mm real,
    drainage_mm real,
    correction_mm real,
    stored_mm real,
    season_deficit_pct real,
    season_grade smallint,
    rainfed_grade smallint,
    PRIMARY KEY (station_key, date)
) PARTITION BY RANGE (date);
CREATE INDEX index_daily_mature ON ONLY drought_store.index_daily (station_key, date) WHERE (flags & drought_store.flag('mature'::text)) <> 0;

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

-- Keys give the order of loading, and so which file corrects which. options are what a replay needs.
-- rank: 0 GHCN, 1 days made from hours, 2 anything else. The extent is that of the file's weather.
CREATE TABLE drought_store.input_file (
    file_key integer GENERATED ALWAYS AS IDENTITY,
    file_name text NOT NULL,
    sha256 text,
    options jsonb NOT NULL,
    kinds text[] NOT NULL,
    rank smallint NOT NULL,
    status text NOT NULL,
    reason text,
    received_at timestamp with time zone NOT NULL DEFAULT now(),
    withdrawn_at timestamp with time zone,
    rows_added integer NOT NULL DEFAULT 0,
    rows_changed integer NOT NULL DEFAULT 0,
    rows_unchanged integer NOT NULL DEFAULT 0,
    rows_refused integer NOT NULL DEFAULT 0,
    station_keys int4multirange NOT NULL DEFAULT '{}'::int4multirange,
    first_date date,
    last_date date,
    PRIMARY KEY (file_key),
    CHECK (status = ANY (ARRAY['loading'::text, 'loaded'::text, 'refused'::text, 'withdrawn'::text]))
);
CREATE INDEX input_file_file_name_idx ON drought_store.input_file (file_name) WHERE status = 'refused'::text;
CREATE INDEX input_file_sha256_idx ON drought_store.input_file (sha256);

CREATE TABLE drought_store.irrigation_advice (
    date date NOT NULL,
    station_key integer NOT NULL,
    stress_date date,
    due_date date,
    amount_mm real,
    likely_rain_mm real,
    crop smallint NOT NULL,
    reason smallint,
    is_paddy boolean NOT NULL,
    PRIMARY KEY (date, station_key)
);
CREATE INDEX irrigation_advice_station_key_date_idx ON drought_store.irrigation_advice (station_key, date);

CREATE TABLE drought_store.irrigation_claim (
    station_key integer NOT NULL,
    date date NOT NULL,
    file_key integer NOT NULL,
    amount_mm double precision NOT NULL,
    PRIMARY KEY (station_key, date, file_key)
);

CREATE TABLE drought_store.irrigation_total_claim (
    station_key integer NOT NULL,
    year integer NOT NULL,
    file_key integer NOT NULL,
    total_mm double precision NOT NULL,
    PRIMARY KEY (station_key, year, file_key)
);

-- The cells of one set of stations. `layout` is a digest of their positions and the reach.
CREATE TABLE drought_store.layout_cell (
    layout bigint NOT NULL,
    cell_id integer NOT NULL,
    PRIMARY KEY (layout, cell_id)
);

-- The ledger of work: how far each product goes, and from which day it is out of date.
-- drought_ops/_store/ledger.py lists the products, and what the key of each is.
CREATE TABLE drought_store.ledger (
    product text NOT NULL,
    key integer NOT NULL,
    first_date date,  -- of the indices
    done_through date,
    settings_digest text,  -- of all that shaped what is stored, observations aside
    stale_from date,  -- the earliest day whose inputs have changed since
    PRIMARY KEY (product, key)
) WITH (fillfactor=50);

-- The lenders of each station whose current root-zone fit is borrowed.
CREATE TABLE drought_store.loan (
    station_key integer NOT NULL,
    rank smallint NOT NULL,
    lender_key integer NOT NULL,
    distance_km real NOT NULL,
    shared_days integer NOT NULL,
    rain_ratio real NOT NULL,
    et0_ratio real NOT NULL,
    offset_c real NOT NULL,
    first_date date NOT NULL,
    last_date date NOT NULL,
    lender_last_date date NOT NULL,
    lender_lat double precision NOT NULL,
    lender_lon double precision NOT NULL,
    lender_elevation_m double precision,
    lender_normals_id bigint NOT NULL,
    PRIMARY KEY (station_key, rank)
);
CREATE INDEX loan_lender_key_idx ON drought_store.loan (lender_key);

CREATE TABLE drought_store.mapped_irrigation (
    file_key integer NOT NULL,
    station_key integer NOT NULL,
    degree double precision NOT NULL,
    PRIMARY KEY (station_key, file_key)
);

CREATE TABLE drought_store.maritime_line (
    geom geometry(MultiLineString,4326) NOT NULL
);

CREATE TABLE drought_store.migration (
    version integer NOT NULL,
    applied_at timestamp with time zone NOT NULL DEFAULT now(),
    PRIMARY KEY (version)
);

CREATE TABLE drought_store.monitor (
    is_only_row boolean NOT NULL DEFAULT true,
    covered_through date,
    is_synthetic boolean NOT NULL DEFAULT false,
    PRIMARY KEY (is_only_row),
    CHECK (is_only_row)
);

CREATE TABLE drought_store.ndvi (
    file_key integer NOT NULL,
    date date NOT NULL,
    ndvi real NOT NULL,
    station_id text NOT NULL,
    PRIMARY KEY (station_id, date, file_key)
);
CREATE INDEX ndvi_file_key_idx ON drought_store.ndvi (file_key);

CREATE TABLE drought_store.outlook (
    date date NOT NULL,
    station_key integer NOT NULL,
    maturity_date date NOT NULL,
    cwdi_wp real,
    deficit_mm real,
    rain_needed_mm real,
    p_none real,
    p_light real,
    p_moderate real,
    p_severe real,
    p_extreme real,
    season_grade smallint,
    n_years smallint NOT NULL,
    reason smallint,
    PRIMARY KEY (date, station_key)
);
CREATE INDEX outlook_station_key_date_idx ON drought_store.outlook (station_key, date);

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

-- A patch's id is its first day and a number, so a rebuild gives the same ids. Shapes are not
-- stored: the views join the stations' cells.
CREATE TABLE drought_store.patch_day (
    date date NOT NULL,
    patch_id bigint NOT NULL,
    area_km2 double precision NOT NULL,
    lon real NOT NULL,
    lat real NOT NULL,
    worst_grade smallint NOT NULL,
    came_from bigint[] NOT NULL,  -- the patches of the day before that it overlaps, the largest first
    station_keys integer[] NOT NULL,
    PRIMARY KEY (date, patch_id)
);
CREATE INDEX patch_day_patch_id_idx ON drought_store.patch_day (patch_id);

-- Each soil probe as it stands after its weather station's last computed day.
CREATE TABLE drought_store.probe (
    station_key integer NOT NULL,
    site_key integer NOT NULL,
    depth_cm real NOT NULL,
    is_relative boolean NOT NULL,
    status text NOT NULL,
    since date NOT NULL,
    last_date date NOT NULL,
    PRIMARY KEY (station_key, site_key, depth_cm, is_relative)
);

-- is_south: south of the Qinling-Huai line and east of the plateau, for the weights of MCI.
CREATE TABLE drought_store.province (
    province text NOT NULL,
    name_en text NOT NULL,
    adcode integer NOT NULL,
    cropping text NOT NULL,
    is_south boolean NOT NULL,
    PRIMARY KEY (province),
    UNIQUE (adcode)
);

-- A quarter of a year keeps the station cells of its first day, so a station that opens or closes
-- changes nothing before it. From stale_from on, the days of stale_regions are yet to be written.
CREATE TABLE drought_store.quarter (
    start_date date NOT NULL,
    last_date date NOT NULL,
    layout bigint NOT NULL,
    stale_from date,
    stale_regions integer[] NOT NULL DEFAULT '{}'::integer[],
    PRIMARY KEY (start_date)
);

-- Only a recipient's name is stored. Its address is a secret, and stays in the settings.
CREATE TABLE drought_store.recipient (
    recipient text NOT NULL,
    added_at timestamp with time zone NOT NULL DEFAULT now(),
    last_sent_at timestamp with time zone,
    failing_since timestamp with time zone,
    failures integer NOT NULL DEFAULT 0,
    last_error text,
    PRIMARY KEY (recipient)
);

CREATE TABLE drought_store.recorded_drought (
    file_key integer NOT NULL,
    place text NOT NULL,
    is_region boolean NOT NULL,
    start_date date NOT NULL,
    end_date date NOT NULL,
    grade smallint NOT NULL,
    PRIMARY KEY (place, is_region, start_date, end_date, file_key)
);

CREATE TABLE drought_store.region (
    region_key integer GENERATED ALWAYS AS IDENTITY,
    region_id text NOT NULL,
    name text NOT NULL,
    name_en text,
    level text NOT NULL,
    adcode integer,
    parent_id text,
    province text,
    source text NOT NULL,
    file_key integer,  -- when it came through `ingest`
    area_km2 double precision NOT NULL,
    counted_km2 double precision,  -- the denominator of shares; null until the region is weighed
    geom geometry(MultiPolygon,4326) NOT NULL,
    outline geometry(MultiPolygon,4326) NOT NULL,  -- simplified, for maps
    PRIMARY KEY (region_key),
    UNIQUE (region_id)
);
ALTER TABLE drought_store.region ALTER geom SET STORAGE EXTERNAL;
ALTER TABLE drought_store.region ALTER outline SET STORAGE EXTERNAL;
CREATE INDEX region_adcode_idx ON drought_store.region (adcode);
CREATE INDEX region_geom_idx ON drought_store.region USING gist (geom);
CREATE INDEX region_name_idx ON drought_store.region (name);

-- Reported days, and the days a week and a year before them that they are compared with.
CREATE TABLE drought_store.region_day (
    date date NOT NULL,
    is_reported boolean NOT NULL,
    layout bigint NOT NULL,
    PRIMARY KEY (date)
);

-- Regions and cropland are cut into small pieces, which an index can find and cells cut quickly.
CREATE TABLE drought_store.region_piece (
    region_key integer NOT NULL,
    geom geometry NOT NULL,
    cropland geometry,  -- the part that is cropland; null while no cropland is loaded
    FOREIGN KEY (region_key) REFERENCES drought_store.region(region_key) ON DELETE CASCADE
);
CREATE INDEX region_piece_geom_idx ON drought_store.region_piece USING gist (geom);
CREATE INDEX region_piece_region_key_idx ON drought_store.region_piece (region_key);

-- A region's days of one quarter, packed as big-endian smallints: a row for each day would take
-- ten times the room. drought.region_daily says what each number is.
CREATE TABLE drought_store.region_quarter (
    region_key integer NOT NULL,
    start_date date NOT NULL,
    cells bigint NOT NULL,  -- a digest of the cells that it was weighed with
    means bytea NOT NULL,
    shares bytea NOT NULL,  -- empty for a county whose parent is loaded
    PRIMARY KEY (region_key, start_date),
    FOREIGN KEY (region_key) REFERENCES drought_store.region(region_key) ON DELETE CASCADE
);
CREATE INDEX region_quarter_start_date_idx ON drought_store.region_quarter (start_date);

-- What a region's processes are measured against. `model` has fields of the table risk_model.
CREATE TABLE drought_store.region_record (
    region_id text NOT NULL,
    index_name text NOT NULL,
    first_date date NOT NULL,
    breaks double precision[] NOT NULL,  -- the least intensity of grades 2 to 4; empty for too few
    model jsonb,
    PRIMARY KEY (region_id, index_name)
);

CREATE TABLE drought_store.region_weight (
    region_key integer NOT NULL,
    cell_id integer NOT NULL,
    station_key integer NOT NULL,
    area_km2 double precision NOT NULL,
    PRIMARY KEY (region_key, cell_id) INCLUDE (station_key, area_km2),
    FOREIGN KEY (region_key) REFERENCES drought_store.region(region_key) ON DELETE CASCADE
);

-- Processes go by region_id, and so keep their history when a boundary is loaded again.
CREATE TABLE drought_store.regional_event (
    event_id bigint GENERATED BY DEFAULT AS IDENTITY,
    region_id text NOT NULL,
    index_name text NOT NULL,
    start_date date NOT NULL,
    end_date date NOT NULL,
    confirmed_on date NOT NULL,
    closed_on date,
    ended_by text,
    intensity double precision NOT NULL,
    peak_area_pct double precision NOT NULL,
    status text NOT NULL,
    merged_into bigint,
    PRIMARY KEY (event_id),
    CHECK (ended_by = ANY (ARRAY['relief'::text, 'no_data'::text])),
    CHECK (status = ANY (ARRAY['ongoing'::text, 'ended'::text, 'merged'::text, 'withdrawn'::text]))
);
CREATE INDEX regional_event_region_id_index_name_start_date_idx ON drought_store.regional_event (region_id, index_name, start_date);

CREATE TABLE drought_store.regional_event_change (
    change_id bigint GENERATED ALWAYS AS IDENTITY,
    event_id bigint NOT NULL,
    known_at timestamp with time zone NOT NULL DEFAULT now(),
    data_date date NOT NULL,
    start_date date NOT NULL,
    end_date date NOT NULL,
    intensity real NOT NULL,
    peak_area_pct real NOT NULL,
    grade smallint NOT NULL,
    change text NOT NULL,
    status text NOT NULL,
    merged_into bigint,
    PRIMARY KEY (event_id, change_id)
);

CREATE TABLE drought_store.rejected_row (
    file_key integer NOT NULL,
    line integer NOT NULL,
    reason text NOT NULL,
    PRIMARY KEY (file_key, line, reason),
    FOREIGN KEY (file_key) REFERENCES drought_store.input_file(file_key) ON DELETE CASCADE
);

-- Reviews are only ever added. Where two cover a station's day, the later one holds.
CREATE TABLE drought_store.review (
    review_id bigint GENERATED ALWAYS AS IDENTITY,
    station_ids text[] NOT NULL,
    region_id text,
    start_date date NOT NULL,
    end_date date NOT NULL,
    grade smallint,  -- null gives the days back to the computed grade
    reason text NOT NULL,
    reviewed_by text NOT NULL,
    reviewed_at timestamp with time zone NOT NULL DEFAULT now(),
    PRIMARY KEY (review_id),
    CHECK (end_date >= start_date),
    CHECK (grade >= 0 AND grade <= 4),
    CHECK (reason <> ''::text),
    CHECK (reviewed_by <> ''::text)
);

-- The review that holds on each day, so that readers need one look-up by key.
CREATE TABLE drought_store.reviewed_day (
    station_key integer NOT NULL,
    date date NOT NULL,
    grade smallint NOT NULL,
    review_id bigint NOT NULL,
    PRIMARY KEY (date, station_key),
    FOREIGN KEY (review_id) REFERENCES drought_store.review(review_id),
    FOREIGN KEY (station_key) REFERENCES drought_store.station(station_key) ON DELETE CASCADE
);

-- The latest try. `reason` says why it gave no model.
CREATE TABLE drought_store.risk_attempt (
    station_key integer NOT NULL,
    index_name text NOT NULL,
    tried_at timestamp with time zone NOT NULL DEFAULT now(),
    data_date date,
    n_events integer NOT NULL,
    n_years integer NOT NULL,
    reason text,
    PRIMARY KEY (station_key, index_name),
    FOREIGN KEY (station_key) REFERENCES drought_store.station(station_key)
);

-- The current model's bootstrap. Each sample is nine numbers: its events; the duration's family
-- and two parameters; the severity's; the copula's family and theta. A family is a place in the
-- lists of drought.return_period_interval.
CREATE TABLE drought_store.risk_bootstrap (
    model_id bigint NOT NULL,
    samples real[] NOT NULL,
    PRIMARY KEY (model_id)
);
ALTER TABLE drought_store.risk_bootstrap ALTER samples SET STORAGE EXTERNAL;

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

-- Every fit is kept. Durations are fitted in steps of step_days; 0 means days on a continuous scale.
CREATE TABLE drought_store.risk_model (
    model_id bigint GENERATED ALWAYS AS IDENTITY,
    station_key integer NOT NULL,
    index_name text NOT NULL,
    version integer NOT NULL,
    fitted_at timestamp with time zone NOT NULL DEFAULT now(),
    retired_at timestamp with time zone,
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
    pearson_r double precision,
    spearman_rho double precision,
    PRIMARY KEY (model_id),
    FOREIGN KEY (station_key) REFERENCES drought_store.station(station_key),
    UNIQUE (station_key, index_name, version)
);
CREATE UNIQUE INDEX risk_model_station_key_index_name_idx ON drought_store.risk_model (station_key, index_name) WHERE retired_at IS NULL;

-- A digest of the stations at which a grid was sampled.
CREATE TABLE drought_store.sampled_grid (
    file_key integer NOT NULL,
    positions text NOT NULL,
    PRIMARY KEY (file_key)
);

CREATE TABLE drought_store.scenario_change (
    scenario text,
    season text,
    period text,
    drought_class text,
    n_models integer,
    baseline_pct double precision,
    frequency_pct double precision,
    change_pct double precision,
    change_min_pct double precision,
    change_max_pct double precision,
    n_models_rising integer
);

CREATE TABLE drought_store.scenario_frequency (
    station_id text,
    model text,
    scenario text,
    season text,
    period text,
    n_months integer,
    light_pct real,
    moderate_pct real,
    severe_pct real,
    extreme_pct real
);

-- Climate-model data. Nothing but the scenario study reads these two tables.
CREATE TABLE drought_store.scenario_series (
    series_id bigint GENERATED ALWAYS AS IDENTITY,
    file_key integer NOT NULL,
    model text NOT NULL,
    scenario text NOT NULL,
    member text NOT NULL,
    variable text NOT NULL,
    calendar text NOT NULL,
    file_units text NOT NULL,
    units text NOT NULL,
    first_month date NOT NULL,
    last_month date NOT NULL,
    PRIMARY KEY (series_id)
);

CREATE TABLE drought_store.scenario_trend (
    scenario text,
    season text,
    first_year integer,
    last_year integer,
    speii_per_decade double precision,
    p_value double precision,
    direction text
);

CREATE TABLE drought_store.scenario_value (
    series_id bigint NOT NULL,
    station_key integer NOT NULL,
    monthly real[] NOT NULL,  -- from the series' first month; NaN for no value
    PRIMARY KEY (series_id, station_key),
    FOREIGN KEY (series_id) REFERENCES drought_store.scenario_series(series_id) ON DELETE CASCADE
);
ALTER TABLE drought_store.scenario_value ALTER monthly SET STORAGE EXTERNAL;

CREATE TABLE drought_store.scenario_yearly (
    scenario text,
    season text,
    year integer,
    speii double precision,
    speii_min double precision,
    speii_max double precision,
    speii_smoothed double precision
);

CREATE TABLE drought_store.season_outlook (
    date date NOT NULL,
    station_key integer NOT NULL,
    maturity_date date NOT NULL,
    deficit_pct real,
    p_none real,
    p_light real,
    p_moderate real,
    p_severe real,
    p_extreme real,
    crop smallint NOT NULL,
    season_grade smallint,
    n_years smallint NOT NULL,
    reason smallint,
    is_borrowed boolean NOT NULL,
    PRIMARY KEY (date, station_key)
);
CREATE INDEX season_outlook_station_key_date_idx ON drought_store.season_outlook (station_key, date);

-- The last day's requests to Open-Meteo and NASA POWER, with the calls that each counts for.
CREATE TABLE drought_store.service_call (
    service text NOT NULL,
    made_at timestamp with time zone NOT NULL,
    calls double precision NOT NULL
);

CREATE TABLE drought_store.skill_agreement (
    index_name text,
    n_records integer,
    exact_pct double precision,
    within_one_pct double precision,
    mean_difference double precision,
    kappa double precision
);

CREATE TABLE drought_store.skill_class (
    station_id text,
    index_name text,
    class smallint,
    frequency_pct double precision
);

CREATE TABLE drought_store.skill_normality (
    station_id text,
    index_name text,
    skewness double precision,
    excess_kurtosis double precision,
    n_tested integer,
    p_value double precision
);

CREATE TABLE drought_store.skill_palmer_class (
    station_id text,
    index_name text,
    class real,
    frequency_pct double precision
);

CREATE TABLE drought_store.skill_record (
    station_id text,
    region text,
    start_date date,
    end_date date,
    index_name text,
    recorded_grade smallint,
    grade smallint
);

CREATE TABLE drought_store.skill_rsm (
    station_id text,
    index_name text,
    n_weeks integer,
    r double precision,
    p_value double precision,
    is_significant boolean
);

CREATE TABLE drought_store.skill_rsm_class (
    station_id text,
    class real,
    frequency_pct double precision
);

CREATE TABLE drought_store.skill_soil_water (
    station_id text,
    year integer,
    model text,
    depth_cm double precision,
    n_weeks integer,
    bias_mm double precision,
    rmse_mm double precision,
    nse double precision,
    r double precision
);

CREATE TABLE drought_store.soil (
    station_key integer NOT NULL,
    date date NOT NULL,
    depth_cm real NOT NULL,
    vwc_pct real,
    relative_pct real,
    gravimetric_pct real,
    quality smallint NOT NULL,
    PRIMARY KEY (station_key, date, depth_cm)
);

-- Each file's daily means. hours has a bit for each hour behind them.
-- quality: 0 usable, 1 doubtful, 2 frozen.
CREATE TABLE drought_store.soil_claim (
    station_key integer NOT NULL,
    date date NOT NULL,
    depth_cm real NOT NULL,
    file_key integer NOT NULL,
    hours integer NOT NULL,
    vwc_pct real,
    relative_pct real,
    gravimetric_pct real,
    quality smallint NOT NULL
);
CREATE INDEX soil_claim_file_key_idx ON drought_store.soil_claim (file_key);
CREATE INDEX soil_claim_station_key_date_depth_cm_idx ON drought_store.soil_claim (station_key, date, depth_cm);

-- The file behind each element of a weather row, 0 where it has no value. Many rows share a set.
CREATE TABLE drought_store.source_set (
    set_key integer GENERATED ALWAYS AS IDENTITY,
    file_keys integer[] NOT NULL,
    PRIMARY KEY (set_key),
    UNIQUE (file_keys)
);

CREATE TABLE drought_store.stage (
    code smallint NOT NULL,
    stage text NOT NULL,
    name_zh text,
    name_en text,
    PRIMARY KEY (code),
    UNIQUE (stage)
);

-- What each station list said. The latest word on each attribute is copied to `station`.
CREATE TABLE drought_store.station_claim (
    station_key integer NOT NULL,
    file_key integer NOT NULL,
    valid_from date,
    name text,
    province text,
    lat double precision,
    lon double precision,
    elevation_m double precision,
    wind_height_m double precision,
    cropping text,
    soil_texture text,
    field_capacity_pct double precision,
    wilting_point_pct double precision,
    bulk_density_g_cm3 double precision,
    irrigation_schedule text,
    irrigation_degree double precision
);
CREATE INDEX station_claim_station_key_idx ON drought_store.station_claim (station_key);

-- The arrays run over the leads of 7, 14 and 30 days. members_at counts each lead's five grades.
CREATE TABLE drought_store.station_outlook (
    date date NOT NULL,
    station_key integer NOT NULL,
    issued date,
    file_key integer NOT NULL,  -- 0 without a forecast
    p_severe_within_7 real,
    p_relief_within_14 real,
    p_relief_within_30 real,
    grade smallint,
    n_members smallint NOT NULL,
    reason smallint,
    is_corrected boolean NOT NULL,
    is_borrowed boolean NOT NULL,
    members_at real[] NOT NULL,
    usual_share_dry real[] NOT NULL,
    PRIMARY KEY (date, station_key)
);
CREATE INDEX station_outlook_station_key_date_idx ON drought_store.station_outlook (station_key, date);

-- All that a station's indices carry into a year. A computation resumes from here, and nowhere else.
CREATE TABLE drought_store.station_state (
    station_key integer NOT NULL,
    year integer NOT NULL,
    settled_on date NOT NULL,  -- from then on, no Palmer index backtracks into an earlier year
    layout text NOT NULL,  -- a digest of the record's fields
    record bytea NOT NULL,
    probes bytea NOT NULL,
    PRIMARY KEY (station_key, year)
);

CREATE TABLE drought_store.step_run (
    run_id bigint GENERATED ALWAYS AS IDENTITY,
    step text NOT NULL,
    started_at timestamp with time zone NOT NULL DEFAULT now(),
    finished_at timestamp with time zone,
    error text,
    PRIMARY KEY (run_id)
);
CREATE INDEX step_run_step_started_at_idx ON drought_store.step_run (step, started_at);

-- Weather that has changed since it was last screened for those doubts.
CREATE TABLE drought_store.unscreened (
    entry_key bigint GENERATED ALWAYS AS IDENTITY,
    station_keys integer[] NOT NULL,
    first_date date NOT NULL,
    last_date date NOT NULL,
    PRIMARY KEY (entry_key)
);

CREATE TABLE drought_store.vegetation_gain (
    station_id text,
    season text,
    crop_area text,
    irrigation_level text,
    is_responding boolean,
    gain double precision,
    delay_months integer,
    gain_on_sc_pdsi double precision
);

CREATE TABLE drought_store.vegetation_gain_by_area (
    season text,
    crop_area text,
    irrigation_level text,
    n_stations integer,
    gain_q1 double precision,
    gain_median double precision,
    gain_q3 double precision,
    higher_pct double precision,
    lower_pct double precision,
    delayed_pct double precision,
    gain_on_sc_pdsi double precision
);

CREATE TABLE drought_store.vegetation_gain_by_scale (
    season text,
    irrigation_level text,
    scale integer,
    n_stations integer,
    gain_q1 double precision,
    gain_median double precision,
    gain_q3 double precision
);

CREATE TABLE drought_store.vegetation_response (
    station_id text,
    season text,
    index_name text,
    irrigation_level text,
    n_months integer,
    r double precision,
    p_value double precision,
    response_degree double precision,
    response_months integer
);

-- Values are in tenths of the unit that the view weather_daily names. In flags, bit 0 is a trace,
-- bits 1 and 2 the form of precipitation, and bit 8 + n says that the source doubts element n.
CREATE TABLE drought_store.weather (
    station_key integer NOT NULL,
    date date NOT NULL,
    flags integer NOT NULL DEFAULT 0,
    set_key integer,
    precip smallint,
    tmax smallint,
    tmin smallint,
    tmean smallint,
    rh smallint,
    vapour smallint,
    wind smallint,
    sunshine smallint,
    pressure smallint,
    precip_night smallint,
    precip_day smallint,
    pressure_max smallint,
    pressure_min smallint,
    rh_min smallint,
    wind_max smallint,
    wind_max_direction smallint,
    gust smallint,
    gust_direction smallint,
    pan_small smallint,
    pan_large smallint,
    ground_mean smallint,
    ground_max smallint,
    ground_min smallint,
    radiation smallint,
    PRIMARY KEY (station_key, date)
) PARTITION BY RANGE (date);

-- Values that look wrong beside other values. test: 1 stuck, 2 neighbours, 3 daylight, 4 tmin > tmax.
CREATE TABLE drought_store.weather_doubt (
    station_key integer NOT NULL,
    date date NOT NULL,
    element smallint NOT NULL,
    test smallint NOT NULL,
    PRIMARY KEY (station_key, date, element, test)
);
CREATE INDEX weather_doubt_date_idx ON drought_store.weather_doubt (date);

-- replaced_by is null when the value went with its withdrawn file.
CREATE TABLE drought_store.weather_history (
    station_key integer NOT NULL,
    date date NOT NULL,
    element smallint NOT NULL,
    value smallint NOT NULL,
    flags integer NOT NULL,
    file_key integer NOT NULL,
    replaced_by integer,
    replaced_at timestamp with time zone NOT NULL DEFAULT now()
);
CREATE INDEX weather_history_station_key_date_idx ON drought_store.weather_history (station_key, date);

-- Each file's hours of a day, as int16 rows of the hour and its values, so that files can join up.
CREATE TABLE drought_store.weather_hours (
    station_key integer NOT NULL,
    date date NOT NULL,
    file_key integer NOT NULL,
    hours bytea NOT NULL,
    PRIMARY KEY (station_key, date, file_key)
);

-- Positions that weather files carry, kept by year so that a withdrawal replays only its years.
CREATE TABLE drought_store.weather_position (
    station_key integer NOT NULL,
    year smallint NOT NULL,
    lat double precision NOT NULL,
    lon double precision NOT NULL,
    elevation_m double precision NOT NULL,  -- NaN if unknown, since it is part of the key.
    first_date date NOT NULL,
    last_date date NOT NULL,
    file_key integer NOT NULL,
    PRIMARY KEY (station_key, year, lat, lon, elevation_m)
);
CREATE INDEX weather_position_station_key_last_date_file_key_idx ON drought_store.weather_position (station_key, last_date, file_key);

CREATE TABLE drought_store.web_user (
    name text NOT NULL,
    role text NOT NULL,
    password_hash text NOT NULL,
    PRIMARY KEY (name),
    CHECK (role = ANY (ARRAY['reader'::text, 'reviewer'::text]))
);

CREATE TABLE drought_store.yield_correlation (
    place text,
    crop text,
    index_name text,
    n_seasons integer,
    duration_r double precision,
    duration_p_value double precision,
    severity_r double precision,
    severity_p_value double precision
);

CREATE TABLE drought_store.yield_model (
    station_id text,
    crop text,
    index_name text,
    region text,
    first_year integer,
    test_from integer,
    last_year integer,
    n_fit integer,
    n_test integer,
    rmse_kg_ha double precision,
    nse double precision,
    trend_rmse_kg_ha double precision,
    trend_nse double precision,
    p_value double precision,
    beats_trend boolean,
    is_chosen boolean,
    level_kg_ha double precision,
    trend_kg_ha_per_year double precision,
    version integer  -- of the calibration whose indices were fitted
);

CREATE TABLE drought_store.yield_season (
    station_id text,
    crop text,
    region text,
    year integer,
    yield_kg_ha double precision,
    trend_kg_ha double precision,
    reduction_pct double precision,
    index_name text,
    duration_days double precision,
    severity double precision
);

CREATE TABLE drought_store.yield_term (
    station_id text,
    crop text,
    index_name text,
    stage text,
    n_weeks integer,
    coefficient_kg_ha double precision,
    mean_sum double precision
);
CREATE INDEX yield_term_station_id_idx ON drought_store.yield_term (station_id);

CREATE TABLE drought_store.yield_threshold (
    measure text,
    class smallint,
    upper_break double precision,
    n_seasons integer,
    reduction_pct double precision
);

-- It runs as the owner, since the pipeline's role may not write to province.
CREATE PROCEDURE drought_store.adopt_declarations(declared jsonb, new_digest text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    -- The row's lock makes a second caller wait, and then find nothing to do.
    UPDATE drought_store.declaration SET digest = new_digest WHERE digest <> new_digest;
    IF NOT FOUND THEN
        RETURN;
    END IF;

    UPDATE drought_store.crop SET is_declared = false;
    INSERT INTO drought_store.crop
    SELECT coalesce(old.code, (SELECT max(code) FROM drought_store.crop)
                              + row_number() OVER (PARTITION BY old.code ORDER BY crop)),
           crop, true, d.name_zh, d.name_en, d.emergence, d.maturity, d.harvest_year_shift_days,
           d.source, d.is_confirmed
    FROM jsonb_populate_recordset(NULL::drought_store.crop, declared -> 'crops') d
    LEFT JOIN drought_store.crop old USING (crop)
    ON CONFLICT (code) DO UPDATE
    SET (is_declared, name_zh, name_en, emergence, maturity, harvest_year_shift_days, source, is_confirmed)
      = (true, excluded.name_zh, excluded.name_en, excluded.emergence, excluded.maturity,
         excluded.harvest_year_shift_days, excluded.source, excluded.is_confirmed);

    INSERT INTO drought_store.stage
    SELECT coalesce(old.code, (SELECT max(code) FROM drought_store.stage)
                              + row_number() OVER (PARTITION BY old.code ORDER BY stage)),
           stage, d.name_zh, d.name_en
    FROM jsonb_populate_recordset(NULL::drought_store.stage, declared -> 'stages') d
    LEFT JOIN drought_store.stage old USING (stage)
    ON CONFLICT (code) DO UPDATE SET (name_zh, name_en) = (excluded.name_zh, excluded.name_en);

    INSERT INTO drought_store.basis
    SELECT * FROM jsonb_populate_recordset(NULL::drought_store.basis, declared -> 'bases')
    ON CONFLICT (code) DO NOTHING;

    UPDATE drought_store.cropping SET is_declared = false;
    INSERT INTO drought_store.cropping
    SELECT cropping, true, name_zh, name_en, crops, rain_fed_index, irrigated_index,
           has_paddy, calendar_provinces, user_provinces
    FROM jsonb_populate_recordset(NULL::drought_store.cropping, declared -> 'croppings')
    ON CONFLICT (cropping) DO UPDATE
    SET (is_declared, name_zh, name_en, crops, rain_fed_index, irrigated_index,
         has_paddy, calendar_provinces, user_provinces)
      = (true, excluded.name_zh, excluded.name_en, excluded.crops, excluded.rain_fed_index,
         excluded.irrigated_index, excluded.has_paddy, excluded.calendar_provinces, excluded.user_provinces);

    INSERT INTO drought_store.event_index
    SELECT * FROM jsonb_populate_recordset(NULL::drought_store.event_index, declared -> 'indices')
    ON CONFLICT (index_name) DO UPDATE SET (place, name_zh, name_en, step)
      = (excluded.place, excluded.name_zh, excluded.name_en, excluded.step);

    UPDATE drought_store.province
    SET cropping = coalesce(declared -> 'province_croppings' ->> province, 'none');

    -- They are too small for autovacuum to notice, and every daily row is joined to them.
    ANALYZE drought_store.crop, drought_store.stage, drought_store.basis, drought_store.cropping,
        drought_store.event_index;
END $$;

-- It runs as the owner, since ANALYZE passes over the tables of another role. The sample is
-- small, and of a partitioned table only the indexed columns are taken, so that it costs little
-- beside the load. With its columns named, a table stays due for autovacuum's fuller analysis.
CREATE FUNCTION drought_store.analyse(target regclass) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET default_statistics_target = 10 SET lock_timeout = '3s' AS $$
DECLARE
    columns text;
BEGIN
    SELECT string_agg(quote_ident(attname), ', ') INTO columns
    FROM pg_class c JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped
    WHERE c.oid = target AND c.relnamespace = 'drought_store'::regnamespace
      AND (c.relkind = 'r' AND NOT c.relispartition
           OR EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND attnum = ANY(indkey)));
    IF columns IS NOT NULL THEN
        EXECUTE format('ANALYZE %s (%s)', target, columns);
    END IF;
EXCEPTION WHEN lock_not_available THEN
    NULL;  -- It stays due, and the next step tries again.
END $$;

-- Runs after every migration and restore, so a later version needs no grants of its own.
-- `explain`, `export` and `status` read the tables behind the views, so an analyst may read them.
-- A table that holds a secret must be named below.
CREATE PROCEDURE drought_store.apply_grants() LANGUAGE plpgsql AS $$
DECLARE
    who record;
    -- What may write with the owner's rights. The schema no longer keeps analysts from it.
    writers text := (
        SELECT string_agg(format('drought_store.%I(%s)', proname, pg_get_function_identity_arguments(oid)), ', ')
        FROM pg_proc WHERE pronamespace = 'drought_store'::regnamespace AND prosecdef AND provolatile = 'v');
BEGIN
    EXECUTE format('REVOKE ALL ON ROUTINE %s FROM PUBLIC', writers);
    FOR who IN
        SELECT role_name, access FROM drought_store.grantee JOIN pg_roles ON rolname = role_name
    LOOP
        EXECUTE format('
            GRANT USAGE ON SCHEMA drought, drought_store TO %1$I;
            GRANT SELECT ON ALL TABLES IN SCHEMA drought, drought_store TO %1$I', who.role_name);
        IF who.access = 'analyst' THEN
            EXECUTE format('REVOKE ALL ON drought_store.web_user, drought_store.grantee FROM %I', who.role_name);
            CONTINUE;
        END IF;
        -- pg_dump reads each partition by name, those of years to come too.
        EXECUTE format('
            GRANT EXECUTE ON ROUTINE %2$s TO %1$I;
            GRANT INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA drought_store TO %1$I;
            GRANT SELECT, USAGE ON ALL SEQUENCES IN SCHEMA drought_store TO %1$I;
            ALTER DEFAULT PRIVILEGES IN SCHEMA drought_store
                GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO %1$I;
            REVOKE INSERT, UPDATE, DELETE ON drought_store.migration, drought_store.grantee,
                drought_store.grade, drought_store.province FROM %1$I', who.role_name, writers);
    END LOOP;
END $$;

-- P(D >= days, S >= severity). The view `event` calls it for analysts, hence SECURITY DEFINER.
CREATE FUNCTION drought_store.both_exceeded(m drought_store.risk_model, days float8, severity float8)
RETURNS float8 LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, public, pg_temp AS $$
DECLARE
    u float8 := drought_store.duration_cdf(m, days, false);
    v float8 := drought_store.severity_cdf(m, severity);
BEGIN
    RETURN greatest(0, 1 - u - v + drought_store.copula_cdf(m.copula, m.theta, u, v));
END $$;

CREATE FUNCTION drought_store.copula_cdf(family text, theta float8, u float8, v float8)
RETURNS float8 LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    low float8 := least(u, v);
    high float8 := greatest(u, v);
    x float8;
    y float8;
    c float8;
BEGIN
    IF low < 1e-15::float8 OR high > 1 - 1e-15::float8 THEN
        RETURN low;
    ELSIF family = 'frank' AND abs(theta) < 1e-5::float8 THEN
        RETURN u * v;
    ELSIF family = 'frank' AND theta < 0 THEN
        c := u - drought_store.copula_cdf(family, -theta, u, 1 - v);
    ELSIF family = 'frank' THEN
        c := low - ln((1 - exp(-theta * high)
                       + exp(-theta * (high - low)) * (1 - exp(-theta * (1 - high))))
                      / (1 - exp(-theta))) / theta;
    ELSIF family = 'plackett' THEN
        x := 1 + (theta - 1) * (u + v);
        c := 2 * theta * u * v / (x + sqrt(greatest(x * x - 4 * theta * (theta - 1) * u * v, 0)));
    ELSE
        x := -ln(low);
        y := -ln(high);
        c := CASE family
            WHEN 'clayton' THEN low * (1 + drought_store.safe_exp(theta * (y - x))
                                       - drought_store.safe_exp(-theta * x)) ^ (-1 / theta)
            WHEN 'gumbel' THEN exp(-x * (1 + drought_store.safe_exp(theta * ln(y / x))) ^ (1 / theta))
            ELSE u * v * exp(y * (1 + drought_store.safe_exp(theta * ln(y / x))) ^ (-1 / theta)) END;
    END IF;
    RETURN least(greatest(c, u + v - 1, 0), low);
END $$;

CREATE VIEW drought_store.crop_stage AS
SELECT DISTINCT ON (station_key, crop, stage, season) station_key, crop, stage, date, season, file_key
FROM drought_store.crop_stage_claim ORDER BY station_key, crop, stage, season, file_key DESC;

CREATE FUNCTION drought_store.has_flag(flags integer, name text) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN flags & drought_store.flag(name) <> 0;

CREATE VIEW drought.index_daily AS
SELECT station_id AS station_id,
       date AS date,
       precip_mm,
       precip_corrected_mm,
       et0_mm,
       crop,
       stage,
       season_day,
       is_critical_stage,
       kc,
       supply_mm,
       demand_mm,
       cwdi_wp,
       is_start_assumed,
       cwdi_pct,
       cwdi_anomaly_pct,
       cwdi_grade,
       mci,
       mci_grade,
       rsm_pct,
       rsm_grade,
       grade,
       basis,
       drought_store.has_flag(flags, 'estimated') AS is_estimated,
       rests_on_estimates,
       is_grade_estimated,
       CASE WHEN drought_store.has_flag(flags, 'precip_from_neighbours') THEN 'neighbours' WHEN drought_store.has_flag(flags, 'precip_from_normals') THEN 'normal' WHEN precip_mm IS NOT NULL THEN 'observed' END AS precip_source,
       CASE WHEN drought_store.has_flag(flags, 'temperature_from_normals') THEN 'normal' WHEN drought_store.has_flag(flags, 'temperature_from_neighbours') THEN 'neighbours' WHEN et0_mm IS NOT NULL THEN 'observed' END AS temperature_source,
       nullif(concat_ws('; ',
           CASE WHEN precip_mm IS NULL THEN 'precip_mm: ' || 'not observed, and no neighbour or normal' END,
           CASE WHEN precip_corrected_mm IS NULL THEN 'precip_corrected_mm: ' || 'no precipitation reading or no temperature' END,
           CASE WHEN et0_mm IS NULL THEN 'et0_mm: ' || 'no temperature' END,
           CASE WHEN kc IS NULL THEN 'kc, cwdi_wp, cwdi_pct: ' || CASE WHEN crop IS NULL THEN 'no crop stands' END END,
           CASE WHEN crop IS NOT NULL AND cwdi_wp IS NULL THEN 'cwdi_wp: ' || CASE WHEN season_rests_on_normals THEN 'over a tenth of the season rests on normals' ELSE 'a day of the season is missing' END END,
           CASE WHEN crop IS NOT NULL AND cwdi_pct IS NULL THEN 'cwdi_pct: ' || CASE WHEN cwdi_rests_on_normals THEN 'too many days rest on normals' ELSE 'one of the last 50 days is missing' END END,
           CASE WHEN cwdi_pct IS NOT NULL AND cwdi_grade IS NULL THEN 'cwdi_grade: ' || 'no calibration' END,
           CASE WHEN mci IS NULL THEN 'mci: ' || CASE WHEN lacks_fit THEN 'no calibration' WHEN mci_rests_on_normals THEN 'too many days rest on normals' WHEN et0_mm IS NULL OR is_borrowed AND drought_store.has_flag(flags, 'temperature_from_neighbours') THEN 'no temperature' ELSE 'one of the last 150 days is missing, or the season is always dry' END END,
           CASE WHEN rsm_pct IS NULL THEN 'rsm_pct: ' || CASE WHEN is_probe_frozen THEN 'frozen soil' WHEN has_too_few_layers THEN 'the measured layers do not cover the depth' ELSE 'not measured' END END,
           CASE WHEN rsm_pct IS NOT NULL AND rsm_grade IS NULL THEN 'rsm_grade: ' || 'the field capacity is a default, and was not measured' END,
           CASE WHEN root_zone_index IS NULL THEN 'root_zone_index: ' || CASE WHEN lacks_fit AND NOT is_borrowed THEN 'no calibration, and no neighbour to borrow from' WHEN root_zone_rests_on_normals THEN 'too many recent days rest on normals' WHEN precip_mm + et0_mm IS NULL THEN 'no precipitation or no temperature' ELSE 'no calibration' END END,
           CASE WHEN crop IS NOT NULL AND season_grade IS NULL THEN 'season_grade: ' || CASE WHEN needs_irrigation THEN 'rain alone cannot grow the crop here, so the station needs an irrigation schedule or auto' WHEN season_rests_on_normals THEN 'over a tenth of the season rests on normals' WHEN season_deficit_pct IS NULL THEN 'a day of the season is missing' ELSE 'no calibration' END END,
           CASE WHEN graded_index IS NOT NULL AND rainfed_grade IS NULL THEN 'rainfed_grade: ' || 'a paddy, or a crop that rain alone cannot grow, is always watered' END,
           CASE WHEN grade IS NULL THEN 'grade: ' || CASE WHEN is_by_root_zone AND needs_irrigation THEN 'rain alone cannot grow the crop here, so the station needs an irrigation schedule or auto' WHEN is_by_root_zone AND lacks_fit AND NOT is_borrowed THEN 'no calibration, and no neighbour to borrow from' WHEN is_by_root_zone AND root_zone_rests_on_normals THEN 'too many recent days rest on normals' WHEN is_by_root_zone AND precip_mm + et0_mm IS NULL THEN 'no precipitation or no temperature' WHEN is_by_root_zone OR lacks_fit THEN 'no calibration' WHEN crop IS NULL THEN 'no mci' ELSE 'no recent soil reading, and no m_pdsi_scaled for the latest week' END END), '') AS null_reason,
       root_zone_index,
       recent_index,
       reserve_index,
       graded_index,
       held_by,
       rainfed_grade,
       season_deficit_pct,
       season_grade,
       root_zone_mm,
       root_zone_capacity_mm,
       water_stress,
       irrigation_need_mm,
       irrigation_mm,
       eta_mm,
       runoff_mm,
       drainage_mm,
       correction_mm,
       stored_mm,
       is_irrigated,
       is_irrigation_recorded,
       is_corrected,
       CASE WHEN is_by_root_zone THEN 'root_zone' ELSE 'm_pdsi' END AS grade_method,
       is_borrowed
FROM (SELECT s.station_id, d.date, d.flags,
             d.precip_mm AS precip_mm,
             d.precip_corrected_mm AS precip_corrected_mm,
             d.et0_mm AS et0_mm,
             crop.crop AS crop,
             stage.stage AS stage,
             d.season_day AS season_day,
             drought_store.has_flag(flags, 'critical_stage') AS is_critical_stage,
             d.kc AS kc,
             d.supply_mm AS supply_mm,
             d.demand_mm AS demand_mm,
             d.cwdi_wp AS cwdi_wp,
             drought_store.has_flag(flags, 'start_assumed') AS is_start_assumed,
             d.cwdi_pct AS cwdi_pct,
             d.cwdi_anomaly_pct AS cwdi_anomaly_pct,
             d.cwdi_grade AS cwdi_grade,
             d.mci AS mci,
             d.mci_grade AS mci_grade,
             d.rsm_pct AS rsm_pct,
             d.rsm_grade AS rsm_grade,
             d.grade AS grade,
             basis.basis AS basis,
             drought_store.has_flag(flags, 'rests_on_estimates') AS rests_on_estimates,
             drought_store.has_flag(flags, 'grade_estimated') AS is_grade_estimated,
             d.root_zone_index AS root_zone_index,
             d.recent_index AS recent_index,
             d.reserve_index AS reserve_index,
             d.graded_index AS graded_index,
             CASE WHEN drought_store.has_flag(flags, 'held_by_frost') THEN 'frost' WHEN drought_store.has_flag(flags, 'held_by_pace') THEN 'pace' WHEN drought_store.has_flag(flags, 'held_by_on_demand') THEN 'on_demand' WHEN drought_store.has_flag(flags, 'held_by_moist') THEN 'moist' WHEN drought_store.has_flag(flags, 'held_by_rainfed') THEN 'rainfed' END AS held_by,
             d.rainfed_grade AS rainfed_grade,
             d.season_deficit_pct AS season_deficit_pct,
             d.season_grade AS season_grade,
             d.root_zone_mm AS root_zone_mm,
             d.root_zone_capacity_mm AS root_zone_capacity_mm,
             d.water_stress AS water_stress,
             d.irrigation_need_mm AS irrigation_need_mm,
             d.irrigation_mm AS irrigation_mm,
             d.eta_mm AS eta_mm,
             CASE WHEN d.stored_mm IS NOT NULL THEN coalesce(d.runoff_mm, 0) END AS runoff_mm,
             CASE WHEN d.stored_mm IS NOT NULL THEN coalesce(d.drainage_mm, 0) END AS drainage_mm,
             CASE WHEN d.stored_mm IS NOT NULL THEN coalesce(d.correction_mm, 0) END AS correction_mm,
             d.stored_mm AS stored_mm,
             drought_store.has_flag(flags, 'irrigated') AS is_irrigated,
             drought_store.has_flag(flags, 'irrigation_recorded') AS is_irrigation_recorded,
             drought_store.has_flag(flags, 'corrected') AS is_corrected,
             drought_store.has_flag(flags, 'borrowed') AS is_borrowed,
             drought_store.has_flag(flags, 'season_rests_on_normals') AS season_rests_on_normals,
             drought_store.has_flag(flags, 'cwdi_rests_on_normals') AS cwdi_rests_on_normals,
             drought_store.has_flag(flags, 'mci_rests_on_normals') AS mci_rests_on_normals,
             drought_store.has_flag(flags, 'lacks_fit') AS lacks_fit,
             drought_store.has_flag(flags, 'mature') AS is_mature,
             drought_store.has_flag(flags, 'probe_frozen') AS is_probe_frozen,
             drought_store.has_flag(flags, 'has_too_few_layers') AS has_too_few_layers,
             drought_store.has_flag(flags, 'root_zone_rests_on_normals') AS root_zone_rests_on_normals,
             drought_store.has_flag(flags, 'by_root_zone') AS is_by_root_zone,
             drought_store.has_flag(flags, 'needs_irrigation') AS needs_irrigation
      FROM drought_store.index_daily d
      JOIN drought_store.station s USING (station_key)
      LEFT JOIN drought_store.crop ON crop.code = d.crop
      LEFT JOIN drought_store.stage ON stage.code = d.stage
      LEFT JOIN drought_store.basis ON basis.code = d.basis) decoded;

-- A week belongs to the crop and stage of its fourth day, and to the year of that crop's harvest.
CREATE VIEW drought_store.crop_week AS
SELECT s.station_id, w.week_start, w.week_end, d.crop, d.stage,
       extract(year FROM d.date + c.harvest_year_shift_days)::integer AS year,
       w.pdsi, w.sc_pdsi, w.irr_pdsi, w.m_pdsi, w.m_pdsi_scaled
FROM drought_store.index_weekly w
JOIN drought_store.station s USING (station_key),
-- OFFSET 0 makes this a look-up by key; a join would read the whole daily archive.
LATERAL (SELECT date, crop, stage FROM drought.index_daily
         WHERE station_id = s.station_id AND date = w.week_start + 3 OFFSET 0) d
JOIN drought_store.crop c USING (crop);

CREATE VIEW drought_store.current_calibration AS
SELECT * FROM drought_store.calibration WHERE is_current;

-- An issue gives way to a later file of its source, unless that has a lower rank or no rain at all.
CREATE VIEW drought_store.current_forecast AS
SELECT * FROM drought_store.forecast f
WHERE precip_mm IS NOT NULL AND NOT EXISTS (
    SELECT FROM drought_store.forecast g
    WHERE (g.station_key, g.issued, g.source) = (f.station_key, f.issued, f.source)
      AND (g.rank, g.file_key) > (f.rank, f.file_key) AND g.precip_mm IS NOT NULL);

-- The current model, or null when there is none or a number is NaN.
CREATE FUNCTION drought_store.current_risk_model(station text, index text, days float8, severity float8)
RETURNS drought_store.risk_model LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    IF index NOT IN (SELECT index_name FROM drought_store.event_index) THEN
        RAISE invalid_parameter_value USING MESSAGE = format(
            'index_name is %L; it must be %s', index,
            (SELECT regexp_replace(string_agg(index_name, ', ' ORDER BY place), ', (\w+)$', ' or \1')
             FROM drought_store.event_index));
    END IF;
    RETURN (SELECT m FROM drought_store.risk_model m JOIN drought_store.station s USING (station_key)
            WHERE s.station_id = station AND m.index_name = index AND m.retired_at IS NULL
              AND days <> 'NaN' AND severity <> 'NaN');
END $$;

-- Comments on a view and its columns, given as: name, comment, name, comment, ...
CREATE PROCEDURE drought_store.describe(view_name text, purpose text, VARIADIC columns text[])
LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('COMMENT ON VIEW drought.%I IS %L', view_name, purpose);
    FOR i IN 1 .. cardinality(columns) BY 2 LOOP
        EXECUTE format('COMMENT ON COLUMN drought.%I.%I IS %L', view_name, columns[i], columns[i + 1]);
    END LOOP;
END $$;

-- P(D < days), or with or_equal P(D <= days). A duration is a whole number of steps; `slack`
-- absorbs the uneven lengths of months and of the year's last week.
CREATE FUNCTION drought_store.duration_cdf(m drought_store.risk_model, days float8, or_equal boolean)
RETURNS float8 LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    slack float8 := least(3, (m.step_days - 1) / 2.5::float8);
    x float8 := least(days, 1e9::float8);
BEGIN
    IF m.step_days > 0 THEN
        x := CASE WHEN or_equal THEN floor((x + slack) / m.step_days)
                  ELSE ceil((x - slack) / m.step_days) - 1 END + 0.5::float8;
        IF x < 1 THEN
            RETURN 0;
        END IF;
    END IF;
    IF m.longest_days IS NULL THEN
        RETURN drought_store.marginal_cdf(m.duration_dist, m.duration_parameters, x);
    END IF;
    RETURN least(1, drought_store.marginal_cdf(m.duration_dist, m.duration_parameters, x)
        / drought_store.marginal_cdf(m.duration_dist, m.duration_parameters, m.longest_days + 0.5));
END $$;

-- Weather: drought_ops/_records.py. Each element has a suspect bit, from first_suspect upwards,
-- except that radiation has the bit below it.
CREATE FUNCTION drought_store.weather_flag(name text) RETURNS integer
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
    CASE name
        WHEN 'trace' THEN RETURN 1;
        WHEN 'snow' THEN RETURN 2;
        WHEN 'mixed' THEN RETURN 4;
        WHEN 'dew' THEN RETURN 6;
        WHEN 'precip_form' THEN RETURN 6;
        WHEN 'radiation_suspect' THEN RETURN 128;
        WHEN 'first_suspect' THEN RETURN 256;
    END CASE;
END $$;

-- The columns of weather, numbered as in flags and source sets.
CREATE VIEW drought_store.element AS
SELECT (n - 1)::smallint AS element, name,
       CASE name WHEN 'radiation_mj_m2' THEN drought_store.weather_flag('radiation_suspect')
            ELSE drought_store.weather_flag('first_suspect') << (n - 1)::integer END AS suspect_bit
FROM unnest(ARRAY[
    'precip_mm', 'tmax_c', 'tmin_c', 'tmean_c', 'rh_pct', 'vapour_hpa', 'wind_ms', 'sunshine_h',
    'pressure_hpa', 'precip_night_mm', 'precip_day_mm', 'pressure_max_hpa', 'pressure_min_hpa',
    'rh_min_pct', 'wind_max_ms', 'wind_max_direction', 'gust_ms', 'gust_direction', 'pan_small_mm',
    'pan_large_mm', 'ground_mean_c', 'ground_max_c', 'ground_min_c', 'radiation_mj_m2'
]) WITH ORDINALITY e (name, n);

-- Makes the yearly partitions, named TABLE_YEAR, of every partitioned table in drought_store.
-- ATTACH, unlike PARTITION OF, does not wait for an analyst's long query.
CREATE FUNCTION drought_store.ensure_partitions(first_year integer, last_year integer)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    part record;
BEGIN
    FOR part IN
        SELECT c.relname AS parent, c.relname || '_' || y AS name, y
        FROM pg_class c, generate_series(first_year, last_year) y
        WHERE c.relnamespace = 'drought_store'::regnamespace AND c.relkind = 'p'
          AND to_regclass(format('drought_store.%I', c.relname || '_' || y)) IS NULL
        ORDER BY 1, 3
    LOOP
        PERFORM pg_advisory_xact_lock(hashtextextended('drought_ops.partitions', 0));
        CONTINUE WHEN EXISTS (
            SELECT FROM pg_tables WHERE schemaname = 'drought_store' AND tablename = part.name);
        EXECUTE format('CREATE TABLE drought_store.%I (LIKE drought_store.%I INCLUDING ALL)',
                       part.name, part.parent);
        EXECUTE format(
            'ALTER TABLE drought_store.%I ATTACH PARTITION drought_store.%I FOR VALUES FROM (%L) TO (%L)',
            part.parent, part.name, make_date(part.y, 1, 1), make_date(part.y + 1, 1, 1));
    END LOOP;
END $$;

CREATE VIEW drought_store.lead_outlook AS
SELECT o.station_key, o.date, l.lead_days, o.issued, o.grade AS grade_then,
       CASE WHEN o.issued IS NULL THEN 'climatology' ELSE 'forecast' END AS source,
       o.members_at[5 * l.n - 4:5 * l.n]::float8[] AS members_at, o.n_members,
       o.usual_share_dry[l.n] AS usual_share_dry, o.is_borrowed
FROM drought_store.station_outlook o
CROSS JOIN (VALUES (1, 7), (2, 14), (3, 30)) l (n, lead_days)
WHERE o.reason IS NULL;

-- Nothing is stored, so a score follows a corrected observation at once.
CREATE VIEW drought.forecast_verification AS
SELECT s.station_id, o.date, o.lead_days, o.source,
       (o.members_at[3] + o.members_at[4] + o.members_at[5]) / o.n_members AS probability,
       o.usual_share_dry AS climatology, o.grade_then >= 2 AS was_dry, i.graded_index <= -1 AS is_dry,
       o.is_borrowed
FROM drought_store.lead_outlook o
JOIN drought_store.station s USING (station_key)
JOIN drought_store.index_daily i ON (i.station_key, i.date) = (o.station_key, o.date + o.lead_days)
WHERE i.graded_index IS NOT NULL AND o.usual_share_dry <> 'NaN' AND i.date <= s.last_date;

-- A data day's squared errors, summed: of the outlooks that are stored, and of those removed.
CREATE VIEW drought_store.forecast_score_now AS
SELECT date, lead_days, source, count(*) AS n_outlooks, count(*) FILTER (WHERE is_dry) AS n_dry,
       sum((probability - is_dry::int) ^ 2) AS of_outlook,
       sum((climatology - is_dry::int) ^ 2) AS of_climatology,
       sum((was_dry <> is_dry)::int)::float8 AS of_no_change
FROM drought.forecast_verification GROUP BY 1, 2, 3;

CREATE VIEW drought_store.grid_source (grid_source, credit) AS VALUES
    ('power', 'NASA POWER (power.larc.nasa.gov), CC BY 4.0'),
    ('open-meteo', 'Open-Meteo (open-meteo.com), CC BY 4.0');

-- The regularised incomplete gamma function, lower or upper: by its series below the mean, and
-- by Legendre's continued fraction, evaluated with Lentz's method, above it.
CREATE FUNCTION drought_store.incomplete_gamma(a float8, x float8, is_upper boolean) RETURNS float8
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    z float8 := a + 6;
    -- x^a e^-x / Gamma(a), with Stirling's series at a + 6.
    front float8 := drought_store.safe_exp(
        a * ln(x) - x + ln(a * (a + 1) * (a + 2) * (a + 3) * (a + 4) * (a + 5))
        - (z - 0.5) * ln(z) + z - ln(2 * pi()) / 2
        - (1 - (1 - 2 / (7 * z * z)) / (30 * z * z)) / (12 * z));
    i float8 := 0;
    term float8 := 1 / a;
    total float8 := term;
    b float8 := x + 1 - a;
    c float8 := 1e30;
    d float8;
BEGIN
    IF x < a + 1 THEN
        WHILE term > total * 1e-12::float8 LOOP
            i := i + 1;
            term := term * x / (a + i);
            total := total + term;
        END LOOP;
        RETURN CASE WHEN is_upper THEN 1 - front * total ELSE least(front * total, 1) END;
    END IF;
    d := 1 / b;
    total := d;
    LOOP
        i := i + 1;
        b := b + 2;
        d := 1 / (b + i * (a - i) * d);
        c := b + i * (a - i) / c;
        total := total * c * d;
        EXIT WHEN abs(c * d - 1) < 1e-12::float8;
    END LOOP;
    RETURN CASE WHEN is_upper THEN front * total ELSE 1 - front * total END;
END $$;

CREATE VIEW drought_store.irrigation AS
SELECT station_key, date, amount_mm, file_key FROM drought_store.irrigation_claim c
WHERE NOT EXISTS (SELECT FROM drought_store.irrigation_claim later
                  WHERE (later.station_key, later.date) = (c.station_key, c.date)
                    AND later.file_key > c.file_key);

-- Each day's irrigation, for sums. Where the balance has no values, as after several days on
-- normals, recorded water is known all the same, and so is that a rain-fed field got none.
-- Water that would have been simulated is not: amount_mm is then null.
CREATE VIEW drought_store.irrigation_day AS
SELECT d.station_key, d.date,
       coalesce(d.irrigation_mm, CASE
           WHEN drought_store.has_flag(d.flags, 'irrigation_recorded') THEN coalesce(
               (SELECT r.amount_mm::real FROM drought_store.irrigation r
                WHERE r.station_key = d.station_key AND r.date = d.date), 0)
           WHEN NOT drought_store.has_flag(d.flags, 'irrigated') THEN 0 END) AS amount_mm,
       d.irrigation_mm IS NOT NULL AS has_balance
FROM drought_store.index_daily d;

CREATE VIEW drought_store.irrigation_total AS
SELECT DISTINCT ON (station_key, year) station_key, year, total_mm, file_key
FROM drought_store.irrigation_total_claim ORDER BY station_key, year, file_key DESC;

CREATE FUNCTION drought_store.keep_issued_bulletin() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'an issued bulletin never changes';
END $$;

-- In PL/pgSQL, so that planning a query of stations never opens the partitions of days.
-- Null until a day has been computed.
CREATE FUNCTION drought_store.latest_day_has(key integer, flag text) RETURNS boolean
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    -- The days that format 1 computed lack the flag.
    day date := (SELECT last_date FROM drought_store.progress
                 WHERE station_key = key AND settings_digest NOT LIKE '1:%');
BEGIN
    RETURN (SELECT drought_store.has_flag(flags, flag) FROM drought_store.index_daily
            WHERE station_key = key AND date = day);
END $$;

-- Any other day borrows the layout of the nearest of those days.
CREATE FUNCTION drought_store.layout_on(day date) RETURNS bigint LANGUAGE sql STABLE AS $$
    SELECT layout FROM drought_store.region_day ORDER BY abs(date - day), date LIMIT 1
$$;

CREATE FUNCTION drought_store.marginal_cdf(family text, p float8[], x float8) RETURNS float8
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    z float8;
    tail float8;
BEGIN
    IF x < 1e-30::float8 THEN
        RETURN 0;
    ELSIF family = 'gamma' THEN
        RETURN drought_store.incomplete_gamma(p[1], x / p[2], false);
    ELSIF family = 'poisson' THEN
        RETURN drought_store.incomplete_gamma(floor(x) + 1, p[1], true);
    ELSIF family IN ('weibull', 'exponential') THEN
        z := CASE family WHEN 'weibull' THEN drought_store.safe_exp(p[1] * ln(x / p[2]))
                         ELSE x / p[1] END;
        RETURN CASE WHEN z < 1e-8::float8 THEN z ELSE 1 - drought_store.safe_exp(-z) END;
    END IF;
    z := (CASE family WHEN 'lognormal' THEN ln(x) ELSE x END - p[1]) / p[2];
    IF abs(z) < 5 THEN
        RETURN (1 + sign(z) * drought_store.incomplete_gamma(0.5, z * z / 2 + 1e-60::float8, false)) / 2;
    END IF;
    -- Laplace's continued fraction keeps the digits of a far tail, which truncation divides by.
    tail := abs(z);
    FOR k IN REVERSE 16 .. 1 LOOP
        tail := abs(z) + k / tail;
    END LOOP;
    tail := drought_store.safe_exp(-z * z / 2) / sqrt(2 * pi()) / tail;
    RETURN CASE WHEN z < 0 THEN tail ELSE 1 - tail END;
END $$;

-- A station's risk is out of date when an event changes that had ended by its latest fit.
CREATE FUNCTION drought_store.mark_risk_pending() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE drought_store.ledger SET stale_from = least(stale_from, ended_on)
    FROM (SELECT station_key, min(coalesce(closed_on, end_date)) AS ended_on
          FROM changed WHERE status = 'ended' GROUP BY station_key) e
    WHERE product = 'risk' AND key = station_key AND ended_on <= done_through;
    RETURN NULL;
END $$;

CREATE VIEW drought_store.patch_cell AS
SELECT p.date, p.patch_id, c.cell_id, c.geom
FROM drought_store.patch_day p
JOIN drought_store.quarter q ON q.start_date = date_trunc('quarter', p.date::timestamp)::date
JOIN drought_store.cell c ON c.station_key = ANY (p.station_keys)
JOIN drought_store.layout_cell l ON (l.layout, l.cell_id) = (q.layout, c.cell_id);

CREATE FUNCTION drought_store.patch_shape(day date, patch bigint) RETURNS geometry
LANGUAGE sql STABLE STRICT COST 100000
SECURITY DEFINER SET search_path = pg_catalog, public, pg_temp SET jit = off AS $$
    WITH cells AS MATERIALIZED (
        -- The metre of overlap closes the hairlines that rounding leaves between cells.
        SELECT ST_MakeValid(ST_Transform(
                   ST_Segmentize(ST_Union(ST_Buffer(geom, 1, 'join=mitre')), 20000),
                   '+proj=aea +lat_1=25 +lat_2=47 +lon_0=105 +datum=WGS84 +units=m', 4326)) AS shape
        FROM drought_store.patch_cell WHERE date = day AND patch_id = patch)
    SELECT ST_Multi(ST_CollectionExtract(coalesce(
        (SELECT ST_Union(ST_Intersection(shape, ST_MakeValid(outline))) FROM drought_store.region r
         WHERE parent_id IS NULL AND r.geom && shape), shape), 3))
    FROM cells
$$;

-- N / (n p), and at most N: a record cannot vouch for a period longer than itself. Rounding
-- keeps the last digits' noise from ever making a larger event look commoner.
CREATE FUNCTION drought_store.period_years(n_years float8, n_events float8, probability float8)
RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN round(1e4::float8 * n_years / greatest(n_events * probability, 1)) / 1e4::float8;

-- Twice the intensity, twice the length, 70 points of area and a start four months apart in the
-- calendar each count about 0.7.
CREATE FUNCTION drought_store.process_distance(
    e drought_store.regional_event, start_date date, end_date date, intensity float8, area_pct float8)
RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN abs(ln(e.intensity / intensity))
     + abs(ln((e.end_date - e.start_date + 1)::float8 / (end_date - start_date + 1)))
     + abs(e.peak_area_pct - area_pct) / 100
     + acos(cos(2 * pi() * (e.start_date - start_date) / 365.2425)) / pi();

CREATE FUNCTION drought_store.process_rarity(
    model jsonb, days float8, intensity float8,
    OUT return_period_years float8, OUT is_beyond_record boolean)
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, public, pg_temp AS $$
DECLARE
    m drought_store.risk_model := jsonb_populate_record(NULL::drought_store.risk_model, model);
    probability float8 := drought_store.both_exceeded(m, days, intensity);
BEGIN
    return_period_years := drought_store.period_years(m.n_years, m.n_events, probability);
    is_beyond_record := m.n_events * probability < 1;
END $$;

-- The stations that have indices, and for which days.
CREATE VIEW drought_store.progress AS
SELECT key AS station_key, first_date, done_through AS last_date, settings_digest
FROM drought_store.ledger WHERE product = 'indices' AND done_through IS NOT NULL;

-- PostgreSQL raises an error where other languages underflow to zero.
CREATE FUNCTION drought_store.safe_exp(x float8) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN exp(least(greatest(x, -600), 600));

CREATE FUNCTION drought_store.severity_cdf(m drought_store.risk_model, severity float8)
RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN drought_store.marginal_cdf(m.severity_dist, m.severity_parameters, least(severity, 1e9));

CREATE VIEW drought_store.texture (soil_texture, field_capacity_pct, wilting_point_pct, bulk_density_g_cm3)
AS VALUES ('sand', 18::float8, 6::float8, 1.5::float8), ('loam', 32, 12, 1.35), ('clay', 36, 18, 1.25);

-- The weather stations that have a position, with defaults filled in.
CREATE VIEW drought_store.site AS
SELECT s.station_key, s.station_id, s.name, s.province, s.geom,
       ST_Y(s.geom) AS lat, ST_X(s.geom) AS lon, s.elevation_m,
       coalesce(CASE WHEN s.grid_source IS NULL THEN s.wind_height_m END, 10) AS wind_height_m,
       coalesce(s.cropping, s.kept_default, p.cropping, 'none') AS cropping,
       t.soil_texture,
       coalesce(s.field_capacity_pct, t.field_capacity_pct) AS field_capacity_pct,
       coalesce(s.wilting_point_pct, t.wilting_point_pct) AS wilting_point_pct,
       s.irrigation_schedule,
       coalesce(s.irrigation_degree, s.mapped_irrigation_degree, 0) AS irrigation_degree,
       w.is_rain_fed,
       coalesce(p.is_south, false) AS is_south,
       s.first_date, s.last_date,
       -- The index of the papers that suits the station's present season.
       CASE WHEN w.is_rain_fed THEN c.rain_fed_index ELSE c.irrigated_index END AS season_index,
       CASE WHEN s.irrigation_schedule IS NULL THEN c.rain_fed_index END AS rain_fed_index,
       s.field_capacity_pct IS NOT NULL AS has_field_capacity,
       CASE WHEN s.province = ANY(CASE WHEN s.kept_calendar_of = c.cropping THEN c.user_provinces
                                       ELSE c.calendar_provinces END)
            THEN s.province END AS calendar_province,
       CASE WHEN s.cropping IS NULL AND s.kept_default <> p.cropping THEN p.cropping
            WHEN s.kept_calendar_of = c.cropping AND s.province = ANY(c.calendar_provinces)
                 AND s.province <> ALL(c.user_provinces) THEN c.cropping END AS newer_default,
       s.grid_source, g.credit AS grid_credit
FROM drought_store.station s
LEFT JOIN drought_store.grid_source g USING (grid_source)
LEFT JOIN drought_store.province p USING (province)
JOIN drought_store.texture t ON t.soil_texture = coalesce(s.soil_texture, 'loam')
LEFT JOIN drought_store.cropping c ON c.cropping = coalesce(s.cropping, s.kept_default, p.cropping, 'none')
-- Whether recorded water belongs to the present season is known once its latest day is computed.
CROSS JOIN LATERAL (
    SELECT CASE WHEN s.irrigation_schedule IS NOT NULL THEN false
                WHEN c.has_paddy THEN drought_store.latest_day_has(s.station_key, 'irrigated') IS FALSE
                WHEN NOT EXISTS (SELECT FROM drought_store.irrigation i
                                 WHERE i.station_key = s.station_key AND i.amount_mm > 0) THEN true
                ELSE drought_store.latest_day_has(s.station_key, 'irrigated') IS FALSE END AS is_rain_fed) w
WHERE s.geom IS NOT NULL AND (s.first_date IS NOT NULL OR NOT s.has_soil);

-- Every soil reading, with gravimetric content converted.
CREATE VIEW drought_store.soil_reading AS
SELECT s.tied_to, r.station_key, s.station_id, r.date, r.depth_cm,
       coalesce(r.vwc_pct, (r.gravimetric_pct
                            * coalesce(s.bulk_density_g_cm3, t.bulk_density_g_cm3))::real) AS vwc_pct,
       r.relative_pct, r.gravimetric_pct, r.quality, s.field_capacity_pct
FROM drought_store.soil r
JOIN drought_store.station s USING (station_key)
JOIN drought_store.texture t ON t.soil_texture = coalesce(s.soil_texture, 'loam');

-- What the indices read. station_key is always the weather station's; a site elsewhere is
-- judged by its own field capacity if it has one.
CREATE VIEW drought_store.station_soil AS
SELECT tied_to AS station_key, station_key AS site_key, date, depth_cm, vwc_pct,
       coalesce(relative_pct, CASE WHEN tied_to <> station_key
                                   THEN (100 * vwc_pct / field_capacity_pct)::real END) AS relative_pct,
       quality = 2 AS is_frozen
FROM drought_store.soil_reading WHERE tied_to IS NOT NULL AND quality <> 1;

CREATE FUNCTION drought_store.station_status_of_format_1(day date)
RETURNS TABLE (
    station_id text, date date, grade smallint, basis text, season_grade smallint, crop text,
    stage text, is_estimated boolean, null_reason text, geom geometry(Point, 4326))
LANGUAGE sql STABLE ROWS 2400 AS $$
    SELECT station_id, date, grade, basis, season_grade, crop, stage, is_estimated, null_reason, geom
    FROM drought.station_status_on(day)
$$;

-- The stations in a province, or in the one loaded region with that name or code.
CREATE FUNCTION drought_store.stations_in(place text)
RETURNS TABLE (station_key integer, area_km2 double precision) LANGUAGE sql STABLE AS $$
    WITH province AS (
        SELECT p.province FROM drought_store.province p
        WHERE place ~ ('^' || p.province || '(省|(壮族|回族|维吾尔)?自治区|特别行政区)?$')
           OR place = p.province || '市' AND p.adcode IN (110000, 120000, 310000, 500000)
           OR lower(place) IN (lower(p.name_en), lower(p.name_en) || ' province', p.adcode::text)
    ), named AS (
        SELECT r.geom, r.area_km2, count(*) OVER () AS namesakes FROM drought_store.region r
        WHERE place IN (r.region_id, r.adcode::text, r.name, regexp_replace(r.name, '[市县区]$', ''))
           OR lower(place) = lower(r.name_en)
    )
    SELECT s.station_key, 'Infinity'::float8 FROM drought_store.station s JOIN province USING (province)
    UNION ALL
    SELECT s.station_key, n.area_km2 FROM named n JOIN drought_store.station s ON ST_Covers(n.geom, s.geom)
    WHERE n.namesakes = 1 AND NOT EXISTS (SELECT FROM province)
$$;

-- Tables that hold rows and were never analysed, or have doubled since. A file's size is known at
-- once, where the server's counters of changed rows lag. Analysing a partitioned table covers its
-- partitions, so it stands in for them when they make up half of it.
CREATE FUNCTION drought_store.tables_to_analyse() RETURNS SETOF regclass
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    WITH sized AS MATERIALIZED (
        SELECT c.oid, c.relname, c.relpages, c.reltuples, i.inhparent AS parent,
               pg_relation_size(c.oid) / current_setting('block_size')::int AS pages
        FROM pg_class c LEFT JOIN pg_inherits i ON i.inhrelid = c.oid
        WHERE c.relnamespace = 'drought_store'::regnamespace AND c.relkind = 'r'
    ), judged AS (
        SELECT oid, parent, pages, CASE
                   WHEN pages = 0 THEN false
                   WHEN pages > 2 * relpages THEN true
                   WHEN reltuples = 0 THEN false
                   -- VACUUM and an ANALYZE that was rolled back count pages, but leave no statistics.
                   ELSE NOT EXISTS (SELECT FROM pg_stats
                                    WHERE schemaname = 'drought_store' AND tablename = relname
                                    OFFSET 0)
               END AS is_due
        FROM sized
    )
    SELECT DISTINCT CASE WHEN is_mostly_due THEN coalesce(parent, oid) ELSE oid END::regclass
    FROM (SELECT *, 2 * sum(pages) FILTER (WHERE is_due) OVER w >= sum(pages) OVER w AS is_mostly_due
          FROM judged WINDOW w AS (PARTITION BY parent)) j
    WHERE is_due
    UNION
    -- A load also changes stations in place, as when it ties soil sites, and every view joins them.
    SELECT 'drought_store.station'::regclass FROM judged
    WHERE is_due AND EXISTS (SELECT FROM drought_store.station)
$$;

CREATE FUNCTION drought_store.unpacked(packed bytea, place integer) RETURNS double precision
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN 2 * place < octet_length(packed) THEN
    nullif(((get_byte(packed, 2 * place) # 128) - 128) * 256 + get_byte(packed, 2 * place + 1), -32768) END;

CREATE VIEW drought_store.weather_value AS
SELECT w.station_key, w.date, e.element, e.name, w.flags, w.set_key, (ARRAY[
    precip, tmax, tmin, tmean, rh, vapour, wind, sunshine, pressure, precip_night, precip_day,
    pressure_max, pressure_min, rh_min, wind_max, wind_max_direction, gust, gust_direction,
    pan_small, pan_large, ground_mean, ground_max, ground_min, radiation
])[e.element + 1] / 10::float8 AS value, e.suspect_bit
FROM drought_store.weather w, drought_store.element e;

CREATE VIEW drought.alert AS
SELECT a.alert_id, a.created_at, a.kind, a.data_date, s.station_id, a.event_id,
       coalesce(e.index_name, p.index_name) AS index_name,
       a.grade, a.detail ->> 'feed' AS feed, a.detail ->> 'message' AS message,
       p.region_id, a.regional_event_id,
       (e.index_name = 'root_zone' OR a.kind = 'outlook') IS TRUE AND EXISTS (
           SELECT FROM drought_store.loan n WHERE n.station_key = a.station_key) AS is_borrowed
FROM drought_store.alert a
LEFT JOIN drought_store.station s ON s.station_key = a.station_key
LEFT JOIN drought_store.event e ON e.event_id = a.event_id
LEFT JOIN drought_store.regional_event p ON p.event_id = a.regional_event_id;

CREATE VIEW drought.alert_delivery AS
SELECT alert_id, recipient, attempts, sent_at FROM drought_store.alert_delivery;

CREATE VIEW drought.bulletin AS
SELECT b.bulletin_id, b.kind, nullif(b.region, '') AS region, b.date, b.number, b.revision,
       CASE WHEN b.issued_at IS NOT NULL THEN 'issued'
            WHEN later.is_latest THEN 'draft' ELSE 'superseded' END AS status,
       later.is_latest, b.created_at, b.issued_at, b.issued_by,
       ARRAY(SELECT path FROM drought_store.bulletin_file f
             WHERE f.bulletin_id = b.bulletin_id ORDER BY path) AS paths
FROM drought_store.bulletin b,
LATERAL (SELECT NOT EXISTS (
    SELECT FROM drought_store.bulletin l
    WHERE (l.kind, l.region, l.date) = (b.kind, b.region, b.date) AND l.revision > b.revision
) AS is_latest) later;

CREATE VIEW drought.bulletin_facts AS
SELECT bulletin_id, facts::jsonb, changes::jsonb FROM drought_store.bulletin;

CREATE VIEW drought.calibration AS
SELECT s.station_id, c.version, c.is_current, p.key AS part, c.fitted_at,
       (c.settings -> 'baseline' ->> 0)::integer AS baseline_first_year,
       (c.settings -> 'baseline' ->> 1)::integer AS baseline_last_year,
       translate(p.value ->> 'years', '[]', '{}')::integer[] AS years_used,
       p.value ->> 'reason' AS reason, c.settings, p.value ->> 'lender' AS lender_id
FROM drought_store.calibration c JOIN drought_store.station s USING (station_key), jsonb_each(c.parts) p;

CREATE VIEW drought.crop AS
SELECT crop, name_zh, name_en, emergence, maturity, source, is_confirmed
FROM drought_store.crop WHERE is_declared;

-- The paper only maps its nine areas. Their provinces here are second-hand.
CREATE VIEW drought.crop_area (crop_area, name_zh, name_en, provinces) AS VALUES
    ('northeast_plain', '东北平原区', 'Northeast Plain', '{黑龙江,吉林,辽宁}'::text[]),
    ('north_china_plain', '黄淮海平原区', 'North China Plain', '{北京,天津,河北,山东,河南}'),
    ('loess_plateau', '黄土高原区', 'Loess Plateau', '{山西,陕西}'),
    ('arid_north', '北方干旱半干旱区', 'Arid and semi-arid north', '{内蒙古,宁夏,甘肃,新疆}'),
    ('yangtze', '长江中下游区', 'Middle and lower Yangtze', '{上海,江苏,浙江,安徽,江西,湖北,湖南}'),
    ('sichuan_basin', '四川盆地区', 'Sichuan Basin', '{四川,重庆}'),
    ('yun_gui_plateau', '云贵高原区', 'Yunnan-Guizhou Plateau', '{云南,贵州,广西}'),
    ('south_china', '华南区', 'South China', '{福建,广东,海南,台湾,香港,澳门}'),
    ('qinghai_tibet', '青藏高原区', 'Qinghai-Tibet Plateau', '{青海,西藏}');

CREATE VIEW drought.crop_stage AS
SELECT s.station_id, c.crop, c.season, c.stage, c.date, f.file_name
FROM drought_store.crop_stage c
JOIN drought_store.station s USING (station_key) JOIN drought_store.input_file f USING (file_key);

CREATE VIEW drought.crop_yield AS
SELECT DISTINCT ON (place, is_region, crop, year)
       CASE WHEN NOT is_region THEN place END AS station_id, CASE WHEN is_region THEN place END AS region,
       crop, year, yield_kg_ha
FROM drought_store.crop_yield ORDER BY place, is_region, crop, year, file_key DESC;

CREATE VIEW drought.cropping AS
SELECT cropping, name_zh, name_en, crops, rain_fed_index, irrigated_index
FROM drought_store.cropping WHERE is_declared;

CREATE VIEW drought.event AS
SELECT e.event_id, s.station_id, e.index_name, e.start_date, e.end_date, e.duration_days,
       e.severity, e.peak, e.grade, e.status, e.ended_by,
       drought_store.period_years(m.n_years, m.n_events, p.probability) AS return_period_years,
       m.n_events * p.probability < 1 AS is_beyond_record,
       CASE WHEN m.n_events * p.probability < 1 THEN 'more than ' || m.n_years
            ELSE round((m.n_years / (m.n_events * p.probability))::numeric, 1)::text
       END || ' years' AS return_period_text,
       e.index_name = 'root_zone' AND EXISTS (
           SELECT FROM drought_store.loan n WHERE n.station_key = e.station_key) AS is_borrowed,
       flash.is_provisional IS NOT NULL AS is_flash,
       coalesce(flash.is_provisional, false) AS is_flash_provisional
FROM drought_store.event e
LEFT JOIN LATERAL (
    SELECT bool_and(f.status = 'provisional') AS is_provisional FROM drought_store.flash_drought f
    WHERE e.index_name = 'root_zone' AND f.station_key = e.station_key
      AND f.end_date >= e.start_date AND f.start_date <= e.end_date) flash ON true
JOIN drought_store.station s USING (station_key)
LEFT JOIN drought_store.risk_model m
    ON (m.station_key, m.index_name) = (e.station_key, e.index_name) AND m.retired_at IS NULL,
-- OFFSET 0 has it worked out once a row, and not once for each use.
LATERAL (SELECT coalesce(
             (SELECT r.probability FROM drought_store.risk_event r
              WHERE (r.model_id, r.event_id, r.duration_days, r.severity)
                  = (m.model_id, e.event_id, e.duration_days, e.severity)),
             drought_store.both_exceeded(m, e.duration_days, e.severity))
         OFFSET 0) p (probability)
WHERE e.status IN ('ongoing', 'ended');

CREATE VIEW drought.event_history AS
SELECT c.change_id, c.event_id, s.station_id, e.index_name, c.change, c.known_at, c.data_date,
       c.start_date, c.end_date, c.end_date - c.start_date + 1 AS duration_days, c.severity,
       c.grade, c.status, c.merged_into,
       e.index_name = 'root_zone' AND EXISTS (
           SELECT FROM drought_store.loan n WHERE n.station_key = e.station_key) AS is_borrowed
FROM drought_store.event_change c
JOIN drought_store.event e USING (event_id)
JOIN drought_store.station s USING (station_key);

CREATE VIEW drought.event_index AS
SELECT index_name, name_zh, name_en, step FROM drought_store.event_index;

CREATE FUNCTION drought.events_known_at(moment timestamptz) RETURNS SETOF drought.event_history
LANGUAGE sql STABLE AS $$
    SELECT * FROM drought.event_history h
    WHERE h.known_at <= moment AND h.status IN ('ongoing', 'ended')
      AND NOT EXISTS (SELECT FROM drought.event_history later WHERE later.event_id = h.event_id
                        AND later.change_id > h.change_id AND later.known_at <= moment)
$$;

CREATE VIEW drought.flash_drought AS
SELECT s.station_id, f.start_date, f.end_date, f.end_date - f.start_date + 1 AS duration_days,
       f.onset_pentads, f.severity, f.speed,
       CASE WHEN f.status = 'ended' THEN 'ended' ELSE 'ongoing' END AS status,
       f.status = 'provisional' AS is_provisional,
       EXISTS (SELECT FROM drought_store.loan n WHERE n.station_key = f.station_key) AS is_borrowed
FROM drought_store.flash_drought f JOIN drought_store.station s USING (station_key);

CREATE VIEW drought.forecast_daily AS
SELECT s.station_id, f.issued, f.issued + (v.n::integer - 1) % f.days + 1 AS date,
       f.members[(v.n - 1) / f.days + 1] AS member,
       nullif(v.precip, -32768)::float8 / 10 AS precip_mm,
       nullif(v.tmax, -32768)::float8 / 10 AS tmax_c,
       nullif(v.tmin, -32768)::float8 / 10 AS tmin_c,
       f.source,
       nullif(v.rh, -32768)::float8 / 10 AS rh_pct,
       nullif(v.wind, -32768)::float8 / 10 AS wind_ms,
       nullif(v.sunshine, -32768)::float8 / 10 AS sunshine_h,
       nullif(v.solar, -32768)::float8 / 10 AS radiation_mj_m2,
       f.file_key AS file_id
FROM drought_store.current_forecast f
JOIN drought_store.station s USING (station_key)
CROSS JOIN unnest(f.precip_mm, f.tmax_c, f.tmin_c, f.rh_pct, f.wind_ms, f.sunshine_h, f.solar_mj)
    WITH ORDINALITY v (precip, tmax, tmin, rh, wind, sunshine, solar, n)
WHERE greatest(v.precip, v.tmax, v.tmin, v.rh, v.wind, v.sunshine, v.solar) > -32768;

CREATE VIEW drought.forecast_outlook AS
SELECT s.station_id, o.date, o.lead_days, g.grade::smallint,
       o.members_at[g.grade + 1] / o.n_members AS probability, o.source,
       o.date + o.lead_days AS valid_date, o.issued, o.is_borrowed
FROM drought_store.lead_outlook o
JOIN drought_store.station s USING (station_key)
CROSS JOIN (VALUES (0), (1), (2), (3), (4)) g (grade);

CREATE VIEW drought.forecast_skill AS
SELECT lead_days, source, n_outlooks, n_dry, first_date, last_date, brier_score,
       1 - brier_score / nullif(of_climatology, 0) AS skill_over_climatology,
       1 - brier_score / nullif(of_no_change, 0) AS skill_over_no_change
FROM (SELECT lead_days, source, sum(n_outlooks)::bigint AS n_outlooks, sum(n_dry)::bigint AS n_dry,
             min(date) AS first_date, max(date) AS last_date,
             sum(of_outlook) / sum(n_outlooks) AS brier_score,
             sum(of_climatology) / sum(n_outlooks) AS of_climatology,
             sum(of_no_change) / sum(n_outlooks) AS of_no_change
      FROM (SELECT * FROM drought_store.forecast_score_now
            UNION ALL
            SELECT * FROM drought_store.forecast_score k
            WHERE NOT EXISTS (SELECT FROM drought_store.station_outlook WHERE date = k.date)) days
      GROUP BY 1, 2) v;

CREATE VIEW drought.grade AS SELECT grade, name_zh, name_en, colour FROM drought_store.grade;

CREATE VIEW drought.index_monthly AS
SELECT s.station_id, m.month, k.scale, v.spi, v.spei, v.speii,
       k.scale >= m.estimated_from_scale AS is_estimated,
       coalesce(greatest(abs(v.spi), abs(v.spei), abs(v.speii)) >= 4, false) AS is_clipped,
       CASE WHEN k.scale >= m.precip_gap_from_scale THEN 'a month of the sum lacks precipitation'
            WHEN k.scale >= m.pet_gap_from_scale THEN 'a month of the sum lacks temperature'
            WHEN num_nulls(v.spi, v.spei, v.speii) > 0
            THEN 'no calibration, or this month''s baseline sums are nearly all zero or all equal'
       END AS null_reason
FROM drought_store.index_monthly m
JOIN drought_store.station s USING (station_key)
CROSS JOIN generate_series(1, 12) k (scale)
CROSS JOIN LATERAL (SELECT nullif(m.spi[k.scale], 'NaN') AS spi, nullif(m.spei[k.scale], 'NaN') AS spei,
                           nullif(m.speii[k.scale], 'NaN') AS speii) v;

CREATE VIEW drought.index_weekly AS
SELECT s.station_id, w.week_start, w.week_end, w.precip_mm, w.pet_mm, w.irrigation_mm, w.et_mm,
       w.recharge_mm, w.loss_mm, w.runoff_mm, w.soil_water_mm, w.rainfed_soil_water_mm,
       w.departure_mm, w.pdsi, w.sc_pdsi, w.irr_pdsi, w.m_pdsi, w.m_pdsi_scaled,
       w.rainfed_m_pdsi_scaled,
       drought_store.has_flag(w.flags, 'provisional') AS is_provisional,
       drought_store.has_flag(w.flags, 'estimated')
           OR drought_store.has_flag(w.flags, 'after_restart') AS is_estimated,
       drought_store.has_flag(w.flags, 'after_restart') AS is_after_restart,
       CASE WHEN drought_store.has_flag(w.flags, 'void') THEN 'more than 2 days rest on normals'
            WHEN w.soil_water_mm IS NULL THEN 'a day has no precipitation or no temperature'
            WHEN w.m_pdsi IS NULL THEN 'no calibration' END AS null_reason
FROM drought_store.index_weekly w JOIN drought_store.station s USING (station_key);

CREATE VIEW drought.input_file AS
SELECT file_key AS file_id, file_name, sha256, array_to_string(kinds, ', ') AS kind, status, reason,
       received_at, withdrawn_at, rows_added, rows_changed, rows_unchanged, rows_refused,
       first_date, last_date
FROM drought_store.input_file;

CREATE VIEW drought.irrigation AS
SELECT s.station_id, i.date, i.amount_mm, f.file_name
FROM drought_store.irrigation i
JOIN drought_store.station s USING (station_key) JOIN drought_store.input_file f USING (file_key);

CREATE VIEW drought.irrigation_advice AS
SELECT s.station_id, a.date, c.crop, a.due_date, a.amount_mm, (a.amount_mm * 2 / 3)::real AS amount_m3_mu,
       CASE WHEN a.reason IS NOT NULL THEN NULL
            WHEN a.is_paddy AND a.amount_mm > 0 THEN 'refill'
            WHEN a.due_date IS NOT NULL THEN 'irrigate'
            WHEN a.likely_rain_mm >= 1 THEN 'wait for rain'
            ELSE 'not needed' END AS advice,
       a.stress_date, a.likely_rain_mm, a.is_paddy, o.p_relief_within_14, o.p_relief_within_30,
       CASE WHEN o.issued IS NULL THEN 'climatology' ELSE 'forecast' END AS source,
       'guidance from a model' AS basis,
       (ARRAY['the day has no water balance',
              'too few baseline years have weather for these days'])[a.reason] AS null_reason,
       o.is_borrowed
FROM drought_store.irrigation_advice a
JOIN drought_store.station_outlook o USING (date, station_key)
JOIN drought_store.station s USING (station_key)
JOIN drought_store.crop c ON c.code = a.crop;

CREATE VIEW drought.irrigation_total AS
SELECT s.station_id, i.year, i.total_mm, f.file_name
FROM drought_store.irrigation_total i
JOIN drought_store.station s USING (station_key) JOIN drought_store.input_file f USING (file_key);

CREATE FUNCTION drought.joint_risk(
    station_id text, duration_days float8, severity float8, index_name text DEFAULT 'cwdi_wp',
    OUT duration_probability float8, OUT severity_probability float8,
    OUT both_probability float8, OUT either_probability float8,
    OUT duration_period_years float8, OUT severity_period_years float8,
    OUT return_period_years float8, OUT either_period_years float8,
    OUT is_beyond_record boolean, OUT n_years integer)
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, public, pg_temp AS $$
DECLARE
    m drought_store.risk_model :=
        drought_store.current_risk_model(station_id, index_name, duration_days, severity);
    u float8;
    v float8;
BEGIN
    IF m.model_id IS NULL THEN
        RETURN;
    END IF;
    u := drought_store.duration_cdf(m, duration_days, false);
    v := drought_store.severity_cdf(m, severity);
    duration_probability := 1 - u;
    severity_probability := 1 - v;
    either_probability := 1 - drought_store.copula_cdf(m.copula, m.theta, u, v);
    both_probability := greatest(0, 2 - u - v - either_probability);
    n_years := m.n_years;
    duration_period_years := drought_store.period_years(n_years, m.n_events, duration_probability);
    severity_period_years := drought_store.period_years(n_years, m.n_events, severity_probability);
    return_period_years := drought_store.period_years(n_years, m.n_events, both_probability);
    either_period_years := drought_store.period_years(n_years, m.n_events, either_probability);
    is_beyond_record := m.n_events * both_probability < 1;
END $$;

CREATE VIEW drought.monitor AS SELECT covered_through, is_synthetic FROM drought_store.monitor;

CREATE VIEW drought.ndvi AS
SELECT DISTINCT ON (station_id, date) station_id, date, ndvi
FROM drought_store.ndvi ORDER BY station_id, date, file_key DESC;

CREATE VIEW drought.outlook AS
SELECT s.station_id, o.date, o.maturity_date, o.cwdi_wp, o.season_grade, o.p_none, o.p_light,
       o.p_moderate, o.p_severe, o.p_extreme, o.deficit_mm, o.rain_needed_mm, o.n_years,
       'climatology, not a forecast' AS basis,
       (ARRAY['cwdi_wp is missing on this day',
              'too few baseline years have weather for the rest of the season'])[o.reason] AS null_reason
FROM drought_store.outlook o JOIN drought_store.station s USING (station_key);

-- The one table of Palmer's classes (Yang et al. 2017, table 2). A class's code is its limit.
CREATE VIEW drought.palmer_class AS
SELECT class::real, name_zh, name_en, greatest(trunc(-class), 0)::smallint AS grade
FROM (VALUES (-4, '特旱', 'extreme drought'),
             (-3, '重旱', 'severe drought'),
             (-2, '中旱', 'moderate drought'),
             (-1, '轻旱', 'mild drought'),
             (-0.5, '初旱', 'incipient drought'),
             (0, '正常', 'normal'),
             (0.5, '初湿', 'incipient wet'),
             (1, '轻湿', 'mild wet'),
             (2, '中湿', 'moderate wet'),
             (3, '重湿', 'severe wet'),
             (4, '特湿', 'extreme wet')) c (class, name_zh, name_en);

CREATE FUNCTION drought.palmer_class_of(value double precision) RETURNS real
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE AS $$
    SELECT class FROM drought.palmer_class
    WHERE value <> 'NaN' AND (class = 0 OR sign(class) * (value - class) >= 0)
    ORDER BY abs(class) DESC LIMIT 1
$$;

CREATE VIEW drought.palmer_monthly AS
SELECT s.station_id, p.month, p.precip_mm, p.pet_mm, p.z, p.pdsi, p.sc_z, p.sc_pdsi,
       drought_store.has_flag(p.flags, 'provisional') AS is_provisional,
       drought_store.has_flag(p.flags, 'estimated')
           OR drought_store.has_flag(p.flags, 'after_restart') AS is_estimated,
       CASE WHEN drought_store.has_flag(p.flags, 'void') THEN '11 days, or 5 in a row, rest on normals'
            WHEN p.precip_mm + p.pet_mm IS NULL THEN 'a day has no precipitation or no temperature'
            WHEN p.pdsi IS NULL THEN 'no calibration' END AS null_reason
FROM drought_store.palmer_monthly p JOIN drought_store.station s USING (station_key);

CREATE VIEW drought.patch AS
SELECT patch_id, min(date) AS start_date, max(date) AS end_date, count(*)::integer AS duration_days,
       max(area_km2) AS peak_area_km2, (array_agg(date ORDER BY area_km2 DESC, date))[1] AS peak_date,
       max(worst_grade) AS worst_grade,
       CASE WHEN max(date) = (SELECT max(last_date) FROM drought_store.quarter) THEN 'ongoing'
            ELSE 'ended' END AS status,
       max(nullif(came_from[1], patch_id)) AS split_from,
       (SELECT n.patch_id FROM drought_store.patch_day n
        WHERE n.date = max(p.date) + 1 AND p.patch_id = ANY (n.came_from)
        ORDER BY n.area_km2 DESC, n.patch_id LIMIT 1) AS merged_into
FROM drought_store.patch_day p GROUP BY patch_id;

CREATE VIEW drought.patch_daily AS
SELECT patch_id * 100000 + (date - DATE '1900-01-01') AS row_id, patch_id, date, area_km2,
       cardinality(station_keys) AS n_stations, worst_grade, lon AS centre_lon, lat AS centre_lat,
       drought_store.patch_shape(date, patch_id)::geometry(MultiPolygon, 4326) AS geom
FROM drought_store.patch_day;

CREATE VIEW drought.patch_link AS
SELECT p.date, earlier AS from_patch_id, p.patch_id AS to_patch_id,
       CASE WHEN p.came_from[1] = earlier THEN 'split' ELSE 'merge' END AS kind
FROM drought_store.patch_day p, unnest(came_from) earlier
WHERE earlier <> p.patch_id;

CREATE VIEW drought.patch_region AS
SELECT p.patch_id, p.date, r.region_id, r.name, r.level, w.area_km2,
       100 * w.area_km2 / r.counted_km2 AS area_pct
FROM drought_store.patch_day p,
LATERAL (SELECT region_key, sum(area_km2) AS area_km2
         FROM drought_store.patch_cell c JOIN drought_store.region_weight USING (cell_id)
         WHERE (c.date, c.patch_id) = (p.date, p.patch_id) GROUP BY 1) w
JOIN drought_store.region r USING (region_key);

CREATE FUNCTION drought.probability_duration_at_most(
    station_id text, duration_days float8, given_severity float8, index_name text DEFAULT 'cwdi_wp')
RETURNS float8 LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, public, pg_temp AS $$
DECLARE
    m drought_store.risk_model :=
        drought_store.current_risk_model(station_id, index_name, duration_days, given_severity);
    u float8 := drought_store.duration_cdf(m, duration_days, true);
    v float8 := drought_store.severity_cdf(m, given_severity);
BEGIN
    RETURN CASE WHEN 1 - v > 1e-6::float8 THEN
        least(1, (u - drought_store.copula_cdf(m.copula, m.theta, u, v)) / (1 - v)) END;
END $$;

CREATE FUNCTION drought.probability_severity_at_most(
    station_id text, severity float8, given_duration_days float8, index_name text DEFAULT 'cwdi_wp')
RETURNS float8 LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, public, pg_temp AS $$
DECLARE
    m drought_store.risk_model :=
        drought_store.current_risk_model(station_id, index_name, given_duration_days, severity);
    u float8 := drought_store.duration_cdf(m, given_duration_days, false);
    v float8 := drought_store.severity_cdf(m, severity);
BEGIN
    RETURN CASE WHEN 1 - u > 1e-6::float8 THEN
        least(1, (v - drought_store.copula_cdf(m.copula, m.theta, u, v)) / (1 - u)) END;
END $$;

CREATE VIEW drought.recorded_drought AS
SELECT DISTINCT ON (place, is_region, start_date, end_date)
       CASE WHEN NOT is_region THEN place END AS station_id, CASE WHEN is_region THEN place END AS region,
       start_date, end_date, grade
FROM drought_store.recorded_drought ORDER BY place, is_region, start_date, end_date, file_key DESC;

CREATE VIEW drought.region AS
SELECT region_key, region_id, name, name_en, level, parent_id, province, area_km2, counted_km2,
       source, geom
FROM drought_store.region;

CREATE VIEW drought.region_daily AS
SELECT r.region_id, q.start_date + day AS date,
       drought_store.unpacked(means, 4 * day) / 4000 AS mci,
       drought_store.unpacked(means, 4 * day + 1) / 100 AS mci_area_pct,
       drought_store.unpacked(means, 4 * day + 2) / 4000 AS root_zone,
       drought_store.unpacked(means, 4 * day + 3) / 100 AS root_zone_area_pct,
       drought_store.unpacked(shares, 5 * day) / 100 AS graded_pct,
       drought_store.unpacked(shares, 5 * day + 1) / 100 AS light_or_worse_pct,
       drought_store.unpacked(shares, 5 * day + 2) / 100 AS moderate_or_worse_pct,
       drought_store.unpacked(shares, 5 * day + 3) / 100 AS severe_or_worse_pct,
       drought_store.unpacked(shares, 5 * day + 4) / 100 AS extreme_pct
FROM drought_store.region_quarter q
JOIN drought_store.region r USING (region_key),
generate_series(0, octet_length(means) / 8 - 1) day;

CREATE VIEW drought.region_outlook AS
SELECT r.region_id, r.name, r.level, r.province, d.date, l.lead_days, g.grade::smallint, g.area_km2,
       CASE WHEN r.counted_km2 > 0 THEN 100 * g.area_km2 / (a.covered + rest.km2)
            WHEN g.grade IS NULL THEN 100 ELSE 0 END AS area_pct,
       coalesce(100 * a.by_forecast / nullif(a.covered, 0), 0) AS from_forecast_pct
FROM drought_store.region_day d
CROSS JOIN drought_store.region r
CROSS JOIN (VALUES (0, 7), (5, 14), (10, 30)) l (n, lead_days)
CROSS JOIN LATERAL (
    SELECT coalesce(sum(w.area_km2 * o.members_at[l.n + 1] / o.n_members), 0) AS g0,
           coalesce(sum(w.area_km2 * o.members_at[l.n + 2] / o.n_members), 0) AS g1,
           coalesce(sum(w.area_km2 * o.members_at[l.n + 3] / o.n_members), 0) AS g2,
           coalesce(sum(w.area_km2 * o.members_at[l.n + 4] / o.n_members), 0) AS g3,
           coalesce(sum(w.area_km2 * o.members_at[l.n + 5] / o.n_members), 0) AS g4,
           coalesce(sum(w.area_km2), 0) AS covered,
           sum(w.area_km2) FILTER (WHERE o.issued IS NOT NULL) AS by_forecast
    FROM drought_store.region_weight w,
    -- LIMIT keeps this a lookup by key, whatever the statistics say.
    LATERAL (SELECT * FROM drought_store.station_outlook
             WHERE station_key = w.station_key AND date = d.date AND reason IS NULL
               AND EXISTS (SELECT FROM drought_store.layout_cell c
                           WHERE c.layout = d.layout AND c.cell_id = w.cell_id OFFSET 0)
             LIMIT 1) o
    WHERE w.region_key = r.region_key) a
CROSS JOIN LATERAL (
    SELECT CASE WHEN a.covered < r.counted_km2 * (1 - 1e-6) THEN r.counted_km2 - a.covered ELSE 0 END) rest (km2)
CROSS JOIN LATERAL (VALUES (0, a.g0), (1, a.g1), (2, a.g2), (3, a.g3), (4, a.g4), (NULL, rest.km2)) g (grade, area_km2)
WHERE d.is_reported AND EXISTS (SELECT FROM drought_store.station_outlook WHERE date = d.date);

CREATE VIEW drought.region_status AS
 SELECT r.region_id,
    r.name,
    r.level,
    r.province,
    d.date,
    g.grade,
    g.area_km2,
        CASE
            WHEN r.counted_km2 > 0::double precision THEN 100::double precision * (g.area_km2 /
            CASE
                WHEN a.graded < (r.counted_km2 * (1::numeric - 0.000001)::double precision) THEN r.counted_km2
                ELSE a.graded
            END)
            WHEN g.grade IS NULL THEN 100::double precision
            ELSE 0::double precision
        END AS area_pct,
    ( SELECT
                CASE
                    WHEN (EXISTS ( SELECT
                       FROM drought_store.cropland)) THEN 'cropland'::text
                    ELSE 'land'::text
                END AS "case") AS denominator
   FROM ( SELECT region_day.date,
            region_day.layout
           FROM drought_store.region_day
          WHERE region_day.is_reported) d
     CROSS JOIN drought_store.region r
     CROSS JOIN LATERAL ( SELECT COALESCE(sum(w.area_km2) FILTER (WHERE i.grade = 0), 0::double precision) AS g0,
            COALESCE(sum(w.area_km2) FILTER (WHERE i.grade = 1), 0::double precision) AS g1,
            COALESCE(sum(w.area_km2) FILTER (WHERE i.grade = 2), 0::double precision) AS g2,
            COALESCE(sum(w.area_km2) FILTER (WHERE i.grade = 3), 0::double precision) AS g3,
            COALESCE(sum(w.area_km2) FILTER (WHERE i.grade = 4), 0::double precision) AS g4,
            COALESCE(sum(w.area_km2) FILTER (WHERE i.grade IS NOT NULL), 0::double precision) AS graded
           FROM drought_store.region_weight w,
            LATERAL ( SELECT COALESCE(( SELECT reviewed_day.grade
                           FROM drought_store.reviewed_day
                          WHERE reviewed_day.station_key = w.station_key AND reviewed_day.date = d.date), ( SELECT index_daily.grade
                           FROM drought_store.index_daily
                          WHERE index_daily.station_key = w.station_key AND index_daily.date = d.date
                         LIMIT 1)) AS grade
                  WHERE (EXISTS ( SELECT
                           FROM drought_store.layout_cell c
                          WHERE c.layout = d.layout AND c.cell_id = w.cell_id
                         OFFSET 0))
                 LIMIT 1) i
          WHERE w.region_key = r.region_key) a
     CROSS JOIN LATERAL ( VALUES (0::smallint,a.g0), (1::smallint,a.g1), (2::smallint,a.g2), (3::smallint,a.g3), (4::smallint,a.g4), (NULL::smallint,
                CASE
                    WHEN a.graded < (r.counted_km2 * (1::numeric - 0.000001)::double precision) THEN r.counted_km2 - a.graded
                    ELSE 0::double precision
                END)) g(grade, area_km2);

CREATE FUNCTION drought.region_status_on(day date, only_level text DEFAULT NULL::text)
 RETURNS SETOF drought.region_status
 LANGUAGE sql
 STABLE SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET jit TO 'off'
AS $function$
SELECT r.region_id, r.name, r.level, r.province, d.date, g.grade, g.area_km2,
       CASE WHEN r.counted_km2 > 0 THEN 100 * (g.area_km2 / CASE
                WHEN a.graded < r.counted_km2 * (1 - 1e-6) THEN r.counted_km2 ELSE a.graded END)
            WHEN g.grade IS NULL THEN 100 ELSE 0 END AS area_pct,
       (SELECT CASE WHEN EXISTS (SELECT FROM drought_store.cropland) THEN 'cropland' ELSE 'land' END)
           AS denominator
FROM (SELECT day AS date, drought_store.layout_on(day) AS layout OFFSET 0) d
CROSS JOIN drought_store.region r
CROSS JOIN LATERAL (
    SELECT coalesce(sum(w.area_km2) FILTER (WHERE i.grade = 0), 0) AS g0,
           coalesce(sum(w.area_km2) FILTER (WHERE i.grade = 1), 0) AS g1,
           coalesce(sum(w.area_km2) FILTER (WHERE i.grade = 2), 0) AS g2,
           coalesce(sum(w.area_km2) FILTER (WHERE i.grade = 3), 0) AS g3,
           coalesce(sum(w.area_km2) FILTER (WHERE i.grade = 4), 0) AS g4,
           coalesce(sum(w.area_km2) FILTER (WHERE i.grade IS NOT NULL), 0) AS graded
    FROM drought_store.region_weight w,
    -- LIMIT keeps this a lookup by key, whatever the statistics say.
    LATERAL (SELECT coalesce(
                 (SELECT grade FROM drought_store.reviewed_day
                  WHERE station_key = w.station_key AND date = d.date),
                 (SELECT grade FROM drought_store.index_daily
                  WHERE station_key = w.station_key AND date = d.date LIMIT 1)) AS grade
             WHERE EXISTS (SELECT FROM drought_store.layout_cell c
                           WHERE c.layout = d.layout AND c.cell_id = w.cell_id OFFSET 0)
             LIMIT 1) i
    WHERE w.region_key = r.region_key) a
CROSS JOIN LATERAL (VALUES
    (0::smallint, a.g0), (1::smallint, a.g1), (2::smallint, a.g2), (3::smallint, a.g3),
    (4::smallint, a.g4),
    -- What is left is no data, unless it is only the rounding of the cells' edges.
    (NULL, CASE WHEN a.graded < r.counted_km2 * (1 - 1e-6) THEN r.counted_km2 - a.graded ELSE 0 END)
) g (grade, area_km2) WHERE r.level = coalesce(only_level, r.level) AND day IS NOT NULL$function$;

CREATE VIEW drought.region_weight AS
SELECT r.region_id, s.station_id, w.area_km2, 100 * w.area_km2 / r.counted_km2 AS area_pct
FROM drought_store.region_weight w
JOIN drought_store.region r USING (region_key)
JOIN drought_store.station s USING (station_key)
JOIN drought_store.layout_cell c USING (cell_id)
WHERE c.layout = (
    SELECT layout FROM drought_store.region_day WHERE is_reported ORDER BY date DESC LIMIT 1);

-- Written so that a filter on the region or the index is applied before ranking.
CREATE VIEW drought.regional_event AS
SELECT e.event_id, r.region_id, r.name, r.level, k.index_name, e.start_date, e.end_date,
       e.end_date - e.start_date + 1 AS duration_days, e.intensity, e.peak_area_pct,
       CASE WHEN k.breaks <> '{}' THEN 1 + width_bucket(e.intensity, k.breaks) END::smallint AS grade,
       e.rank, e.n_on_record, k.first_date AS record_start, e.status, e.confirmed_on, e.ended_by,
       (drought_store.process_rarity(k.model, e.end_date - e.start_date + 1, e.intensity)).*
FROM drought_store.region r
JOIN drought_store.region_record k USING (region_id),
LATERAL (SELECT *, rank() OVER (ORDER BY intensity DESC)::integer AS rank,
                count(*) OVER ()::integer AS n_on_record
         FROM drought_store.regional_event
         WHERE (region_id, index_name) = (k.region_id, k.index_name)
           AND status IN ('ongoing', 'ended')) e;

CREATE VIEW drought.regional_event_history AS
SELECT c.change_id, c.event_id, e.region_id, e.index_name, c.change, c.known_at, c.data_date,
       c.start_date, c.end_date, c.end_date - c.start_date + 1 AS duration_days, c.intensity,
       c.peak_area_pct, c.grade, c.status, c.merged_into
FROM drought_store.regional_event_change c JOIN drought_store.regional_event e USING (event_id);

CREATE VIEW drought.rejected_row AS
SELECT f.file_name, r.line, r.reason, f.file_key AS file_id, f.received_at
FROM drought_store.rejected_row r JOIN drought_store.input_file f USING (file_key)
WHERE f.status <> 'withdrawn';

CREATE FUNCTION drought.return_period(
    station_id text, duration_days float8, severity float8, index_name text DEFAULT 'cwdi_wp')
RETURNS float8 LANGUAGE sql STABLE STRICT PARALLEL SAFE
RETURN (drought.joint_risk(station_id, duration_days, severity, index_name)).return_period_years;

CREATE FUNCTION drought.return_period_interval(
    station_id text, duration_days float8, severity float8, index_name text DEFAULT 'cwdi_wp',
    OUT low_years float8, OUT high_years float8)
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, public, pg_temp AS $$
DECLARE
    m drought_store.risk_model :=
        drought_store.current_risk_model(station_id, index_name, duration_days, severity);
    s float8[] := (SELECT samples FROM drought_store.risk_bootstrap WHERE model_id = m.model_id);
    marginals text[] := '{gamma, lognormal, weibull, exponential, normal, poisson}';
    copulas text[] := '{clayton, frank, gumbel, galambos, plackett}';
    expected float8[];
BEGIN
    IF s IS NULL THEN
        RETURN;
    END IF;
    FOR i IN 1 .. cardinality(s) BY 9 LOOP
        m.duration_dist := marginals[s[i + 1]];
        m.duration_parameters := s[i + 2 : i + 3];
        m.severity_dist := marginals[s[i + 4]];
        m.severity_parameters := s[i + 5 : i + 6];
        m.copula := copulas[s[i + 7]];
        m.theta := s[i + 8];
        expected := expected || s[i] * drought_store.both_exceeded(m, duration_days, severity);
    END LOOP;
    SELECT drought_store.period_years(m.n_years, 1, percentile_cont(0.95) WITHIN GROUP (ORDER BY e)),
           drought_store.period_years(m.n_years, 1, percentile_cont(0.05) WITHIN GROUP (ORDER BY e))
    INTO low_years, high_years FROM unnest(expected) e;
END $$;

CREATE VIEW drought.review_history AS
SELECT review_id, unnest(station_ids) AS station_id, region_id, start_date, end_date, grade, reason,
       reviewed_by, reviewed_at
FROM drought_store.review;

CREATE VIEW drought.risk AS
SELECT s.station_id, m.index_name, g.grade, g.probability, g.probability_low, g.probability_high,
       CASE WHEN g.years > m.n_years THEN m.n_years ELSE g.years END AS return_period_years,
       CASE WHEN g.years_low > m.n_years THEN m.n_years ELSE g.years_low END AS return_period_low_years,
       CASE WHEN g.years_high > m.n_years THEN m.n_years ELSE g.years_high END AS return_period_high_years,
       g.years > m.n_years AS is_beyond_record,
       least(g.or_worse_years, m.n_years) AS or_worse_period_years,
       g.n_events, m.n_years, CASE WHEN g.is_counted THEN 'counted' ELSE 'copula' END AS method
FROM drought_store.risk_grade g
JOIN drought_store.risk_model m USING (model_id)
JOIN drought_store.station s USING (station_key)
WHERE m.retired_at IS NULL;

CREATE VIEW drought.risk_candidate AS
SELECT s.station_id, m.index_name, m.version, m.retired_at IS NULL AS is_current, c.part, c.family,
       c.family = CASE c.part WHEN 'duration' THEN m.duration_dist
                              WHEN 'severity' THEN m.severity_dist ELSE m.copula END AS is_chosen,
       c.parameters, c.log_likelihood, c.aic, c.ks_statistic, c.ks_p_value,
       c.ks_p_value >= 0.05 AS passes_ks, c.squared_distance, c.is_at_bound
FROM drought_store.risk_candidate c
JOIN drought_store.risk_model m USING (model_id)
JOIN drought_store.station s USING (station_key);

CREATE VIEW drought.risk_model_history AS
SELECT s.station_id, m.index_name, m.version, m.fitted_at, m.retired_at, m.selection, m.n_events,
       m.n_years, m.duration_dist, m.duration_parameters,
       CASE WHEN m.step_days = 0 THEN 1 ELSE m.step_days END AS duration_unit_days,
       m.longest_days AS truncated_at_days, m.severity_dist, m.severity_parameters, m.copula, m.theta,
       m.theta_low, m.theta_high, m.kendall_tau, m.warnings, m.pearson_r, m.spearman_rho
FROM drought_store.risk_model m JOIN drought_store.station s USING (station_key);

CREATE VIEW drought.risk_model AS
SELECT station_id, index_name, version, fitted_at, selection, n_events, n_years, duration_dist,
       duration_parameters, duration_unit_days, truncated_at_days, severity_dist,
       severity_parameters, copula, theta, theta_low, theta_high, kendall_tau, warnings,
       pearson_r, spearman_rho
FROM drought.risk_model_history WHERE retired_at IS NULL;

CREATE VIEW drought.risk_status AS
SELECT s.station_id, a.index_name, a.reason IS NULL AS has_model, a.reason, a.n_events, a.n_years,
       a.tried_at, a.data_date
FROM drought_store.risk_attempt a JOIN drought_store.station s USING (station_key);

-- The one table of RSM's classes (Yang et al., M_PDSI, table 1): steps of ten points from each
-- texture's normal band. They answer to Palmer's classes, without the two incipient ones.
CREATE VIEW drought.rsm_class AS
SELECT soil_texture, class, name_zh, name_en, grade,
       (CASE WHEN class < 0 THEN dry_pct + 10 * (class + 1)
             WHEN class > 0 THEN wet_pct + 10 * (class - 1) END)::real AS limit_pct
FROM (VALUES ('sand', 55, 65), ('loam', 60, 70), ('clay', 65, 75)) t (soil_texture, dry_pct, wet_pct),
     drought.palmer_class
WHERE class = trunc(class);

CREATE FUNCTION drought.rsm_class_of(rsm_pct double precision, texture text) RETURNS real
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE AS $$
    SELECT class FROM drought.rsm_class
    WHERE soil_texture = texture AND rsm_pct <> 'NaN'
      AND (class = 0 OR sign(class) * (rsm_pct - limit_pct) >= 0)
    ORDER BY abs(class) DESC LIMIT 1
$$;

CREATE VIEW drought.scenario_change AS
SELECT scenario, season, period, drought_class, n_models, baseline_pct, frequency_pct, change_pct,
       change_min_pct, change_max_pct, n_models_rising
FROM drought_store.scenario_change;

CREATE VIEW drought.scenario_frequency AS
SELECT station_id, model, scenario, season, period, n_months, light_pct, moderate_pct, severe_pct,
       extreme_pct
FROM drought_store.scenario_frequency;

CREATE VIEW drought.scenario_monthly AS
SELECT r.series_id, s.station_id, r.model, r.scenario, r.variable,
       (r.first_month + make_interval(months => m.n::integer - 1))::date AS month,
       nullif(m.value, 'NaN') AS value, r.units
FROM drought_store.scenario_series r
JOIN drought_store.scenario_value v USING (series_id)
JOIN drought_store.station s USING (station_key),
unnest(v.monthly) WITH ORDINALITY m (value, n);

CREATE VIEW drought.scenario_series AS
SELECT series_id, file_key AS file_id, model, scenario, member, variable, calendar, file_units, units, first_month, last_month,
       (SELECT count(*) FROM drought_store.scenario_value v WHERE v.series_id = s.series_id)::integer AS n_stations
FROM drought_store.scenario_series s;

CREATE VIEW drought.scenario_trend AS
SELECT scenario, season, first_year, last_year, speii_per_decade, p_value, direction
FROM drought_store.scenario_trend;

CREATE VIEW drought.scenario_yearly AS
SELECT scenario, season, year, speii, speii_min, speii_max, speii_smoothed
FROM drought_store.scenario_yearly;

-- A season is read from its last day: that of maturity, or the latest that was computed.
CREATE VIEW drought.season AS
SELECT s.station_id, c.crop,
       extract(year FROM d.date + coalesce(c.harvest_year_shift_days, 0))::integer AS year,
       began.start_date, d.date AS end_date, d.season_deficit_pct AS deficit_pct,
       (SELECT CASE WHEN drought_store.has_flag(d.flags, 'irrigated') THEN
                        CASE WHEN count(w.amount_mm) = d.season_day THEN sum(w.amount_mm) END
                    WHEN bool_or(w.has_balance) THEN sum(w.amount_mm) END
        FROM drought_store.irrigation_day w
        WHERE w.station_key = d.station_key AND w.date BETWEEN began.start_date AND d.date) AS irrigation_mm,
       d.season_grade AS grade,
       CASE WHEN drought_store.has_flag(d.flags, 'mature') THEN 'ended' ELSE 'ongoing' END AS status,
       drought_store.has_flag(d.flags, 'irrigated') AS is_irrigated,
       CASE WHEN d.season_grade IS NOT NULL THEN NULL
            WHEN drought_store.has_flag(d.flags, 'needs_irrigation') THEN 'rain alone cannot grow the crop here, so the station needs an irrigation schedule or auto'
            WHEN drought_store.has_flag(d.flags, 'season_rests_on_normals') THEN 'over a tenth of the season rests on normals'
            WHEN d.season_deficit_pct IS NULL THEN 'a day of the season is missing'
            ELSE 'no calibration' END AS null_reason,
       drought_store.has_flag(d.flags, 'borrowed') AS is_borrowed
FROM drought_store.station s
-- Station by station, since no condition of a join reaches into a union.
CROSS JOIN LATERAL (
    SELECT * FROM drought_store.index_daily
    WHERE station_key = s.station_key AND flags & drought_store.flag('mature') <> 0
    UNION ALL
    SELECT * FROM drought_store.index_daily
    WHERE station_key = s.station_key AND NOT drought_store.has_flag(flags, 'mature')
      AND date = (SELECT last_date FROM drought_store.progress WHERE station_key = s.station_key)) d
JOIN drought_store.crop c ON c.code = d.crop
CROSS JOIN LATERAL (SELECT d.date - d.season_day + 1 AS start_date) began;

CREATE VIEW drought.season_outlook AS
SELECT s.station_id, o.date, c.crop, o.maturity_date, o.season_grade, o.deficit_pct, o.p_none,
       o.p_light, o.p_moderate, o.p_severe, o.p_extreme, o.n_years,
       (ARRAY['the season has no grade on this day',
              'too few baseline years have weather for the rest of the season'])[o.reason] AS null_reason,
       o.is_borrowed
FROM drought_store.season_outlook o
JOIN drought_store.station s USING (station_key)
JOIN drought_store.crop c ON c.code = o.crop;

CREATE FUNCTION drought.similar_regional_events(event_id bigint, how_many integer DEFAULT 3)
RETURNS SETOF drought.regional_event
LANGUAGE sql STABLE STRICT SECURITY DEFINER SET search_path = pg_catalog, public, pg_temp AS $$
    SELECT v.* FROM drought_store.regional_event p,
    LATERAL (SELECT * FROM drought.regional_event
             WHERE (region_id, index_name) = (p.region_id, p.index_name) OFFSET 0) v
    JOIN drought_store.regional_event e USING (event_id)
    WHERE p.event_id = $1 AND e.end_date < p.start_date
    ORDER BY drought_store.process_distance(e, p.start_date, p.end_date, p.intensity, p.peak_area_pct),
             e.start_date
    LIMIT how_many
$$;

CREATE VIEW drought.skill_agreement AS
SELECT index_name, n_records, exact_pct, within_one_pct, mean_difference, kappa
FROM drought_store.skill_agreement;

CREATE VIEW drought.skill_class AS
SELECT station_id, index_name, class, frequency_pct
FROM drought_store.skill_class;

CREATE VIEW drought.skill_normality AS
SELECT station_id, index_name, skewness, excess_kurtosis, n_tested, p_value
FROM drought_store.skill_normality;

CREATE VIEW drought.skill_palmer_class AS
SELECT station_id, index_name, class, name_zh, name_en, frequency_pct
FROM drought_store.skill_palmer_class JOIN drought.palmer_class USING (class);

CREATE VIEW drought.skill_record AS
SELECT station_id, region, start_date, end_date, index_name, recorded_grade, grade
FROM drought_store.skill_record;

CREATE VIEW drought.skill_rsm AS
SELECT station_id, index_name, n_weeks, r, p_value, is_significant
FROM drought_store.skill_rsm;

CREATE VIEW drought.skill_rsm_class AS
SELECT station_id, class, name_zh, name_en, frequency_pct
FROM drought_store.skill_rsm_class JOIN drought.palmer_class USING (class);

CREATE VIEW drought.skill_soil_water AS
SELECT station_id, year, model, depth_cm, n_weeks, bias_mm, rmse_mm, nse, r
FROM drought_store.skill_soil_water;

CREATE VIEW drought.soil_moisture AS
SELECT station_id, date, depth_cm::numeric::float8 AS depth_cm,
       round(vwc_pct::numeric, 2)::float8 AS vwc_pct,
       round(relative_pct::numeric, 2)::float8 AS relative_pct,
       round(gravimetric_pct::numeric, 2)::float8 AS gravimetric_pct,
       (ARRAY['usable', 'doubtful', 'frozen'])[quality + 1] AS quality
FROM drought_store.soil_reading;

CREATE VIEW drought.soil_probe AS
SELECT site.station_id, w.station_id AS weather_station_id, p.depth_cm::numeric::float8 AS depth_cm,
       CASE WHEN p.is_relative THEN 'relative_pct' ELSE 'vwc_pct' END AS measure,
       p.status, p.status NOT IN ('learning', 'in use') AS is_set_aside, p.since, p.last_date
FROM drought_store.probe p
JOIN drought_store.station w USING (station_key)
JOIN drought_store.station site ON site.station_key = p.site_key;

CREATE VIEW drought.soil_site AS
SELECT s.station_id, s.name, w.station_id AS weather_station_id,
       ST_Distance(s.geom::geography, w.geom::geography) / 1000 AS distance_km, s.geom
FROM drought_store.station s LEFT JOIN drought_store.station w ON w.station_key = s.tied_to
WHERE s.has_soil;

CREATE VIEW drought.stage AS SELECT stage, name_zh, name_en FROM drought_store.stage;

CREATE VIEW drought.station AS
SELECT t.station_id, t.name, t.province, t.lat, t.lon, t.elevation_m, t.cropping, t.soil_texture,
       t.field_capacity_pct, t.wilting_point_pct, t.wind_height_m, t.irrigation_schedule,
       t.irrigation_degree, t.is_rain_fed,
       array_remove(ARRAY[
           CASE WHEN s.cropping IS NULL THEN 'cropping' END,
           CASE WHEN s.soil_texture IS NULL THEN 'soil_texture' END,
           CASE WHEN s.field_capacity_pct IS NULL THEN 'field_capacity_pct' END,
           CASE WHEN s.wilting_point_pct IS NULL THEN 'wilting_point_pct' END,
           CASE WHEN s.wind_height_m IS NULL THEN 'wind_height_m' END,
           CASE WHEN coalesce(s.irrigation_degree, s.mapped_irrigation_degree) IS NULL
                THEN 'irrigation_degree' END
       ], NULL) AS defaults,
       t.first_date, t.last_date, t.geom, t.calendar_province, t.newer_default,
       t.irrigation_schedule IS NULL
           AND coalesce(drought_store.latest_day_has(t.station_key, 'needs_irrigation'), false) AS needs_irrigation,
       t.grid_source, t.grid_credit
FROM drought_store.site t JOIN drought_store.station s USING (station_key);

CREATE VIEW drought.station_lender AS
SELECT s.station_id, n.rank, l.station_id AS lender_id, n.distance_km,
       (s.elevation_m - n.lender_elevation_m)::real AS above_lender_m, n.shared_days,
       n.rain_ratio, n.et0_ratio, n.offset_c AS temperature_offset_c
FROM drought_store.loan n
JOIN drought_store.station s USING (station_key)
JOIN drought_store.station l ON l.station_key = n.lender_key;

CREATE VIEW drought.station_outlook AS
SELECT s.station_id, o.date, o.grade, e.at[1] AS expected_grade_7, e.at[2] AS expected_grade_14,
       e.at[3] AS expected_grade_30, o.p_severe_within_7, o.p_relief_within_14, o.p_relief_within_30,
       CASE WHEN o.issued IS NULL THEN 'climatology' ELSE 'forecast' END AS source,
       o.issued, nullif(o.file_key, 0) AS file_id, o.is_corrected, o.n_members,
       CASE WHEN o.issued IS NULL THEN coalesce(
           (SELECT 'the latest forecast, issued ' || to_char(max(f.issued), 'YYYY-MM-DD') || ', was stale or not yet loaded'
            FROM drought_store.forecast f
            WHERE f.station_key = o.station_key AND f.issued <= o.date AND f.precip_mm IS NOT NULL),
           'there was no forecast') END AS why_climatology,
       (ARRAY['the day has no root-zone grade',
              'too few baseline years have weather for these days'])[o.reason] AS null_reason,
       o.is_borrowed
FROM drought_store.station_outlook o
JOIN drought_store.station s USING (station_key)
CROSS JOIN LATERAL (
    SELECT array_agg((members_at[n + 1] + 2 * members_at[n + 2] + 3 * members_at[n + 3] + 4 * members_at[n + 4])::float8
                     / nullif(o.n_members, 0) ORDER BY n) AS at
    FROM generate_series(1, 11, 5) n) e;

CREATE VIEW drought.station_position AS
SELECT s.station_id, p.lat, p.lon, p.elevation_m, p.first_date, p.last_date, p.origin, f.file_name
FROM (SELECT station_key, lat, lon, elevation_m, valid_from AS first_date, NULL::date AS last_date,
             'station list' AS origin, max(file_key) AS file_key
      FROM drought_store.station_claim WHERE lat IS NOT NULL GROUP BY 1, 2, 3, 4, 5
      UNION ALL
      SELECT station_key, lat, lon, nullif(elevation_m, 'NaN'), min(first_date), max(last_date),
             'weather', max(file_key)
      FROM drought_store.weather_position GROUP BY 1, 2, 3, 4) p
JOIN drought_store.station s USING (station_key)
JOIN drought_store.input_file f USING (file_key);

CREATE FUNCTION drought.station_status_on(day date)
RETURNS TABLE (
    station_id text, date date, grade smallint, basis text, season_grade smallint, crop text,
    stage text, is_estimated boolean, null_reason text, geom geometry(Point, 4326),
    mci_grade smallint, rainfed_grade smallint, root_zone_index real, is_borrowed boolean,
    grid_source text, reviewed_grade smallint)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, public, pg_temp ROWS 2400 AS $$
    SELECT s.station_id, day, d.grade, d.basis,
           CASE WHEN d.is_by_root_zone THEN d.season_grade
                -- Without a drought the grade is 0, but only while the index has a value.
                ELSE coalesce(worst.grade, CASE WHEN known.has_value THEN 0 END) END::smallint,
           d.crop, d.stage, coalesce(d.is_grade_estimated, false),
           CASE WHEN d.station_id IS NOT NULL THEN substring(d.null_reason FROM '(?:^|; )grade: (.*)')
                WHEN s.first_date IS NULL OR s.first_date > day THEN 'no weather'
                WHEN s.last_date + 30 < day THEN 'no weather for more than 30 days'
                ELSE 'not computed yet' END,
           s.geom, d.mci_grade, d.rainfed_grade, d.root_zone_index, coalesce(d.is_borrowed, false),
           s.grid_source, r.grade
    FROM drought_store.site s
    LEFT JOIN drought_store.reviewed_day r ON r.station_key = s.station_key AND r.date = day
    LEFT JOIN LATERAL (
        SELECT i.station_id, i.grade, i.basis, i.crop, i.stage, i.season_day, i.cwdi_wp,
               i.mci_grade, i.rainfed_grade, i.root_zone_index, i.season_grade, i.is_irrigated, i.root_zone_mm,
               i.grade_method = 'root_zone' AS is_by_root_zone, i.is_borrowed,
               i.is_grade_estimated, CASE WHEN i.grade IS NULL THEN i.null_reason END AS null_reason
        FROM drought.index_daily i WHERE i.station_id = s.station_id AND i.date = day OFFSET 0) d ON true
    LEFT JOIN drought_store.cropping c ON c.cropping = s.cropping
    -- With grade_method m_pdsi, the season's grade is that of its worst event.
    LEFT JOIN drought_store.event_index by ON NOT d.is_by_root_zone AND by.index_name =
        CASE WHEN d.is_irrigated OR d.root_zone_mm IS NULL AND NOT s.is_rain_fed
             THEN c.irrigated_index ELSE coalesce(s.rain_fed_index, c.irrigated_index) END
    CROSS JOIN LATERAL (
        SELECT CASE WHEN d.crop IS NULL OR d.is_by_root_zone THEN false
                    WHEN by.index_name = 'cwdi_wp' THEN d.cwdi_wp IS NOT NULL
                    WHEN d.basis = 'm_pdsi_scaled' THEN true
                    ELSE EXISTS (
                        SELECT FROM drought_store.index_weekly w
                        WHERE w.station_key = s.station_key AND w.week_start BETWEEN day - 15 AND day
                          AND w.week_end <= day AND w.m_pdsi_scaled IS NOT NULL) END AS has_value) known
    CROSS JOIN LATERAL (
        SELECT max((SELECT count(*) FROM unnest(e.reached_on) r (on_day) WHERE on_day <= day)) AS grade
        FROM drought_store.event e
        WHERE e.station_key = s.station_key AND e.index_name = by.index_name
          AND e.start_date <= day AND e.start_date > day - 1500
          -- On that day, a weekly event had got no further than the last finished week.
          AND least(e.end_date, CASE WHEN by.step = 'week'
                                     THEN day - extract(doy FROM day)::integer % 7 END)
              > day - d.season_day
          AND e.reached_on[1] <= day AND e.status IN ('ongoing', 'ended')) worst
$$;

CREATE VIEW drought.station_status AS
SELECT station_id, date, grade, basis, season_grade, crop, stage, is_estimated, null_reason,
       geom::geometry(Point, 4326) AS geom, mci_grade, rainfed_grade, root_zone_index, is_borrowed,
       grid_source, reviewed_grade
FROM drought.station_status_on((SELECT covered_through FROM drought_store.monitor));

CREATE VIEW drought.suspect_value AS
SELECT s.station_id, v.date, v.name AS element, v.value, 'marked by the source' AS reason
FROM drought_store.weather_value v JOIN drought_store.station s USING (station_key)
WHERE v.flags >= drought_store.weather_flag('radiation_suspect') AND v.flags & v.suspect_bit <> 0
UNION ALL
SELECT s.station_id, v.date, v.name, v.value,
       (ARRAY['stuck sensor', 'unlike its neighbours', 'longer than daylight', 'tmin above tmax'])[d.test]
FROM drought_store.weather_doubt d
JOIN drought_store.weather_value v USING (station_key, date, element)
JOIN drought_store.station s USING (station_key);

CREATE VIEW drought.vegetation_gain AS
SELECT station_id, season, crop_area, irrigation_level, is_responding, gain, delay_months,
       gain_on_sc_pdsi
FROM drought_store.vegetation_gain;

CREATE VIEW drought.vegetation_gain_by_area AS
SELECT season, crop_area, irrigation_level, n_stations, gain_q1, gain_median, gain_q3, higher_pct,
       lower_pct, delayed_pct, gain_on_sc_pdsi
FROM drought_store.vegetation_gain_by_area;

CREATE VIEW drought.vegetation_gain_by_scale AS
SELECT season, irrigation_level, scale, n_stations, gain_q1, gain_median, gain_q3
FROM drought_store.vegetation_gain_by_scale;

CREATE VIEW drought.vegetation_response AS
SELECT station_id, season, index_name, irrigation_level, n_months, r, p_value, response_degree,
       response_months
FROM drought_store.vegetation_response;

CREATE VIEW drought.waiting_station AS
SELECT station_id, first_date, last_date, has_soil FROM drought_store.station s
WHERE geom IS NULL AND (first_date IS NOT NULL OR has_soil OR station_key IN (
    SELECT station_key FROM drought_store.crop_stage_claim
    UNION SELECT station_key FROM drought_store.irrigation_claim
    UNION SELECT station_key FROM drought_store.irrigation_total_claim));

CREATE VIEW drought.weather_daily AS
SELECT s.station_id, w.date,
       w.precip / 10::float8 AS precip_mm,
       w.tmax / 10::float8 AS tmax_c,
       w.tmin / 10::float8 AS tmin_c,
       w.tmean / 10::float8 AS tmean_c,
       w.rh / 10::float8 AS rh_pct,
       w.vapour / 10::float8 AS vapour_hpa,
       w.wind / 10::float8 AS wind_ms,
       w.sunshine / 10::float8 AS sunshine_h,
       w.pressure / 10::float8 AS pressure_hpa,
       w.precip_night / 10::float8 AS precip_night_mm,
       w.precip_day / 10::float8 AS precip_day_mm,
       w.pressure_max / 10::float8 AS pressure_max_hpa,
       w.pressure_min / 10::float8 AS pressure_min_hpa,
       w.rh_min / 10::float8 AS rh_min_pct,
       w.wind_max / 10::float8 AS wind_max_ms,
       w.wind_max_direction / 10 AS wind_max_direction,
       w.gust / 10::float8 AS gust_ms,
       w.gust_direction / 10 AS gust_direction,
       w.pan_small / 10::float8 AS pan_small_mm,
       w.pan_large / 10::float8 AS pan_large_mm,
       w.ground_mean / 10::float8 AS ground_mean_c,
       w.ground_max / 10::float8 AS ground_max_c,
       w.ground_min / 10::float8 AS ground_min_c,
       w.flags & drought_store.weather_flag('trace') <> 0 AS is_trace,
       CASE w.flags & drought_store.weather_flag('precip_form')
            WHEN drought_store.weather_flag('snow') THEN 'snow'
            WHEN drought_store.weather_flag('mixed') THEN 'mixed'
            WHEN drought_store.weather_flag('dew') THEN 'dew' END AS precip_form,
       w.flags >= drought_store.weather_flag('radiation_suspect') OR EXISTS (
           SELECT FROM drought_store.weather_doubt d
           WHERE (d.station_key, d.date) = (w.station_key, w.date)) AS is_suspect,
       w.radiation / 10::float8 AS radiation_mj_m2, s.grid_source
FROM drought_store.weather w JOIN drought_store.station s USING (station_key);

CREATE VIEW drought.weather_history AS
SELECT s.station_id, h.date, e.name AS element, h.value / 10::float8 AS old_value,
       h.flags & drought_store.weather_flag('trace') <> 0 AS was_trace, f.file_name, r.file_name AS replaced_by, h.replaced_at
FROM drought_store.weather_history h
JOIN drought_store.station s USING (station_key)
JOIN drought_store.element e USING (element)
JOIN drought_store.input_file f USING (file_key)
LEFT JOIN drought_store.input_file r ON r.file_key = h.replaced_by;

CREATE VIEW drought.weather_source AS
SELECT s.station_id, v.date, v.name AS element, v.value, f.file_name, f.file_key AS file_id
FROM drought_store.weather_value v
JOIN drought_store.station s USING (station_key)
JOIN drought_store.source_set t USING (set_key)
JOIN drought_store.input_file f ON f.file_key = t.file_keys[v.element + 1]
WHERE v.value IS NOT NULL;  -- A file that flagged a value as wrong holds its empty place.

CREATE VIEW drought.yield_correlation AS
SELECT place, crop, index_name, n_seasons, duration_r, duration_p_value, severity_r,
       severity_p_value
FROM drought_store.yield_correlation;

CREATE FUNCTION drought.yield_estimate_on(day date)
RETURNS TABLE (
    station_id text, crop text, region text, year integer, index_name text,
    estimate_kg_ha double precision, error_kg_ha double precision, trend_kg_ha double precision,
    season_seen_pct double precision)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, public, pg_temp AS $$
    SELECT m.station_id, m.crop, m.region, y.year, m.index_name,
           usual.kg_ha + e.effect,
           sqrt(e.seen * m.rmse_kg_ha ^ 2 + (1 - e.seen) * m.trend_rmse_kg_ha ^ 2),
           usual.kg_ha, 100 * e.seen
    FROM drought_store.yield_model m
    JOIN drought_store.station s USING (station_id)
    JOIN drought_store.current_calibration c ON (c.station_key, c.version) = (s.station_key, m.version),
    LATERAL (SELECT extract(year FROM day)::integer AS year) y,
    LATERAL (
        SELECT sum(t.coefficient_kg_ha * t.mean_sum) AS usual_effect,
               sum(t.coefficient_kg_ha * (w.mean * t.n_weeks - t.mean_sum)
                   * least(w.weeks, t.n_weeks) / t.n_weeks) AS effect,
               sum(least(w.weeks, t.n_weeks))::float8 / sum(t.n_weeks) AS seen
        FROM drought_store.yield_term t,
        LATERAL (
            SELECT avg(v.value) AS mean, count(v.value) AS weeks
            FROM drought_store.crop_week k,
            LATERAL (SELECT CASE m.index_name
                WHEN 'pdsi' THEN k.pdsi WHEN 'sc_pdsi' THEN k.sc_pdsi WHEN 'irr_pdsi' THEN k.irr_pdsi
                WHEN 'm_pdsi' THEN k.m_pdsi ELSE k.m_pdsi_scaled END AS value) v
            WHERE (k.station_id, k.crop, k.year) = (m.station_id, m.crop, y.year)
              AND k.stage = ANY (string_to_array(t.stage, '+'))
              AND k.week_start BETWEEN day - 480 AND day AND k.week_end <= day) w
        WHERE (t.station_id, t.crop, t.index_name) = (m.station_id, m.crop, m.index_name)) e,
    LATERAL (SELECT m.level_kg_ha + m.trend_kg_ha_per_year * (y.year - m.last_year)
                    + e.usual_effect AS kg_ha) usual
    WHERE m.is_chosen AND e.seen > 0
$$;

CREATE VIEW drought.yield_estimate AS
SELECT e.* FROM drought_store.monitor, drought.yield_estimate_on(covered_through) e;

CREATE VIEW drought.yield_model AS
SELECT station_id, crop, index_name, region, first_year, test_from, last_year, n_fit, n_test,
       rmse_kg_ha, nse, trend_rmse_kg_ha, trend_nse, p_value, beats_trend, is_chosen, level_kg_ha,
       trend_kg_ha_per_year
FROM drought_store.yield_model;

CREATE VIEW drought.yield_season AS
SELECT station_id, crop, region, year, yield_kg_ha, trend_kg_ha, reduction_pct, index_name,
       duration_days, severity
FROM drought_store.yield_season;

CREATE VIEW drought.yield_term AS
SELECT station_id, crop, index_name, stage, n_weeks, coefficient_kg_ha, mean_sum
FROM drought_store.yield_term;

CREATE VIEW drought.yield_threshold AS
SELECT measure, class, upper_break, n_seasons, reduction_pct
FROM drought_store.yield_threshold;

CREATE TRIGGER keep_issued BEFORE DELETE OR UPDATE ON drought_store.bulletin FOR EACH ROW WHEN (old.issued_at IS NOT NULL) EXECUTE FUNCTION drought_store.keep_issued_bulletin();
CREATE TRIGGER risk_after_delete AFTER DELETE ON drought_store.event REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION drought_store.mark_risk_pending();
CREATE TRIGGER risk_after_insert AFTER INSERT ON drought_store.event REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION drought_store.mark_risk_pending();
CREATE TRIGGER risk_after_update_from AFTER UPDATE ON drought_store.event REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION drought_store.mark_risk_pending();
CREATE TRIGGER risk_after_update_to AFTER UPDATE ON drought_store.event REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION drought_store.mark_risk_pending();
