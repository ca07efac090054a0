-- Results of the latest `study skill`.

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
CREATE VIEW drought.skill_soil_water AS
SELECT station_id, year, model, depth_cm, n_weeks, bias_mm, rmse_mm, nse, r
FROM drought_store.skill_soil_water;
CALL drought_store.describe('skill_soil_water',
    'Modelled against measured available water in the top metre, one row per station, year and model.',
    'station_id', 'The station.',
    'year', 'Calendar year; null for all years together.',
    'model', 'with_irrigation or without_irrigation.',
    'depth_cm', 'Deepest reading used, which stands for the rest of the metre.',
    'n_weeks', 'Weeks compared.',
    'bias_mm', 'Mean of modelled less measured.',
    'rmse_mm', 'Root mean square error.',
    'nse', 'Nash-Sutcliffe efficiency: 1 is perfect, 0 no better than the mean.',
    'r', 'Pearson correlation.');

CREATE TABLE drought_store.skill_rsm (
    station_id text,
    index_name text,
    n_weeks integer,
    r double precision,
    p_value double precision,
    is_significant boolean
);
CREATE VIEW drought.skill_rsm AS
SELECT station_id, index_name, n_weeks, r, p_value, is_significant
FROM drought_store.skill_rsm;
CALL drought_store.describe('skill_rsm',
    'Each index against measured relative soil moisture, one row per station and index.',
    'station_id', 'The station.',
    'index_name', 'The index.',
    'n_weeks', 'Weeks with a reading and a value.',
    'r', 'Pearson correlation. Negative is right for the deficits cwdi_wp and cwdi_pct.',
    'p_value', 'Two-sided, allowing for persistence.',
    'is_significant', 'p is below 0.05 and r has the right sign.');

CREATE TABLE drought_store.skill_class (
    station_id text,
    index_name text,
    class smallint,
    frequency_pct double precision
);
CREATE VIEW drought.skill_class AS
SELECT station_id, index_name, class, frequency_pct
FROM drought_store.skill_class;
CALL drought_store.describe('skill_class',
    'How often each index falls in each class, one row per station, index and class.',
    'station_id', 'The station.',
    'index_name', 'The index.',
    'class', '-4 extremely dry to 4 extremely wet; 0 is near normal.',
    'frequency_pct', 'Share of the values in the whole record.');

CREATE TABLE drought_store.skill_normality (
    station_id text,
    index_name text,
    skewness double precision,
    excess_kurtosis double precision,
    n_tested integer,
    p_value double precision
);
CREATE VIEW drought.skill_normality AS
SELECT station_id, index_name, skewness, excess_kurtosis, n_tested, p_value
FROM drought_store.skill_normality;
CALL drought_store.describe('skill_normality',
    'The shape of each index''s distribution, one row per station and index.',
    'station_id', 'The station.',
    'index_name', 'The index.',
    'skewness', '0 for a normal distribution.',
    'excess_kurtosis', '0 for a normal distribution.',
    'n_tested', 'Values tested, taken about half a year apart.',
    'p_value', 'Shapiro-Wilk; below 0.05 rejects normality.');

CREATE TABLE drought_store.skill_record (
    station_id text,
    region text,
    start_date date,
    end_date date,
    index_name text,
    recorded_grade smallint,
    grade smallint
);
CREATE VIEW drought.skill_record AS
SELECT station_id, region, start_date, end_date, index_name, recorded_grade, grade
FROM drought_store.skill_record;
CALL drought_store.describe('skill_record',
    'Each recorded drought beside each index''s worst grade in its period.',
    'station_id', 'The station; null for a region''s record.',
    'region', 'The region; null for a station''s record.',
    'start_date', 'First day.',
    'end_date', 'Last day.',
    'index_name', 'The index; grade is the monitor''s own daily grade.',
    'recorded_grade', '0 to 4, as recorded.',
    'grade', '0 to 4, computed; for a region, the median of its stations.');

CREATE TABLE drought_store.skill_agreement (
    index_name text,
    n_records integer,
    exact_pct double precision,
    within_one_pct double precision,
    mean_difference double precision,
    kappa double precision
);
CREATE VIEW drought.skill_agreement AS
SELECT index_name, n_records, exact_pct, within_one_pct, mean_difference, kappa
FROM drought_store.skill_agreement;
CALL drought_store.describe('skill_agreement',
    'Agreement with recorded droughts, one row per index.',
    'index_name', 'The index; grade is the monitor''s own daily grade.',
    'n_records', 'Records compared.',
    'exact_pct', 'Share with the same grade.',
    'within_one_pct', 'Share at most one grade apart.',
    'mean_difference', 'Mean of computed less recorded grade.',
    'kappa', 'Cohen''s kappa with linear weights: 0 is chance, 1 perfect.');
