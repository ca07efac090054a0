-- Results of the latest `study yield`.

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
CREATE VIEW drought.yield_model AS
SELECT station_id, crop, index_name, region, first_year, test_from, last_year, n_fit, n_test,
       rmse_kg_ha, nse, trend_rmse_kg_ha, trend_nse, p_value, beats_trend, is_chosen, level_kg_ha,
       trend_kg_ha_per_year
FROM drought_store.yield_model;
CALL drought_store.describe('yield_model',
    'The growth-stage regression, one row per station, crop and weekly index.',
    'station_id', 'The station.',
    'crop', 'winter_wheat, spring_maize or summer_maize.',
    'index_name', 'The weekly index.',
    'region', 'The region whose yields were used; null when they are the station''s own.',
    'first_year', 'First year used.',
    'test_from', 'First year held back for the test.',
    'last_year', 'Last year used.',
    'n_fit', 'Years fitted for the test.',
    'n_test', 'Years tested.',
    'rmse_kg_ha', 'Root mean square error on the test years.',
    'nse', 'Nash-Sutcliffe efficiency on the test years.',
    'trend_rmse_kg_ha', 'The same error of the trend-only model.',
    'trend_nse', 'The same efficiency of the trend-only model.',
    'p_value', 'F-test of the stage terms on all years, multiplied by the number of indices tried.',
    'beats_trend', 'Its test error is below the trend''s.',
    'is_chosen', 'Of the models that beat the trend with p below 0.05, the best. It gives the season''s estimate.',
    'level_kg_ha', 'Constant at last_year, fitted on all years.',
    'trend_kg_ha_per_year', 'Trend, fitted on all years.');

CREATE TABLE drought_store.yield_term (
    station_id text,
    crop text,
    index_name text,
    stage text,
    n_weeks integer,
    coefficient_kg_ha double precision,
    mean_sum double precision
);
CREATE VIEW drought.yield_term AS
SELECT station_id, crop, index_name, stage, n_weeks, coefficient_kg_ha, mean_sum
FROM drought_store.yield_term;
CALL drought_store.describe('yield_term',
    'The stage terms of yield_model, fitted on all years; one row per model and stage.',
    'station_id', 'The station.',
    'crop', 'winter_wheat, spring_maize or summer_maize.',
    'index_name', 'The weekly index.',
    'stage', 'The growth stage; several joined by + when the years carry only one term.',
    'n_weeks', 'Its usual number of weeks.',
    'coefficient_kg_ha', 'Yield per unit of the index summed over the stage''s weeks.',
    'mean_sum', 'Mean of that sum over the years.');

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
CREATE VIEW drought.yield_season AS
SELECT station_id, crop, region, year, yield_kg_ha, trend_kg_ha, reduction_pct, index_name,
       duration_days, severity
FROM drought_store.yield_season;
CALL drought_store.describe('yield_season',
    'Yield reduction and the worst drought event, one row per station, crop and year.',
    'station_id', 'The station.',
    'crop', 'winter_wheat, spring_maize or summer_maize.',
    'region', 'The region whose yields were used; null when they are the station''s own.',
    'year', 'Year of harvest.',
    'yield_kg_ha', 'Yield.',
    'trend_kg_ha', '5-year moving linear trend.',
    'reduction_pct', 'Shortfall from the trend; negative above it.',
    'index_name', 'The events'' index: cwdi_wp on rain-fed spring maize, else m_pdsi_scaled.',
    'duration_days', 'Days of the season''s most severe event, within the season; 0 with no event; null with too little data.',
    'severity', 'Its severity, in proportion to those days.');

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
CREATE VIEW drought.yield_correlation AS
SELECT place, crop, index_name, n_seasons, duration_r, duration_p_value, severity_r,
       severity_p_value
FROM drought_store.yield_correlation;
CALL drought_store.describe('yield_correlation',
    'Yield reduction against events, one row per yield series, and one per crop and index for several together.',
    'place', 'The station or region that the yields are of; null for all together.',
    'crop', 'winter_wheat, spring_maize or summer_maize.',
    'index_name', 'The events'' index.',
    'n_seasons', 'Seasons. Stations that share a region''s yields are averaged and count once.',
    'duration_r', 'Pearson correlation with duration.',
    'duration_p_value', 'Two-sided.',
    'severity_r', 'Pearson correlation with severity.',
    'severity_p_value', 'Two-sided.');

CREATE TABLE drought_store.yield_threshold (
    measure text,
    class smallint,
    upper_break double precision,
    n_seasons integer,
    reduction_pct double precision
);
CREATE VIEW drought.yield_threshold AS
SELECT measure, class, upper_break, n_seasons, reduction_pct
FROM drought_store.yield_threshold;
CALL drought_store.describe('yield_threshold',
    'Local classes of cwdi_wp events by optimal segmentation, one row per measure and class.',
    'measure', 'duration_days or severity.',
    'class', 'From 1, the mildest.',
    'upper_break', 'Its upper limit; null for the last.',
    'n_seasons', 'Drought seasons in it.',
    'reduction_pct', 'Their mean yield reduction.');
