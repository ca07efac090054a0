-- Results of the latest `study scenario`.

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
CREATE VIEW drought.scenario_frequency AS
SELECT station_id, model, scenario, season, period, n_months, light_pct, moderate_pct, severe_pct,
       extreme_pct
FROM drought_store.scenario_frequency;
CALL drought_store.describe('scenario_frequency',
    'Drought in climate scenarios by SPEII-6, one row per station, model, scenario, season and period.',
    'station_id', 'The station.',
    'model', 'Climate model.',
    'scenario', 'Experiment.',
    'season', 'all_year, or the crop whose months are counted.',
    'period', 'baseline, or years such as 2041-2060.',
    'n_months', 'Months counted.',
    'light_pct', 'Share of months with light drought.',
    'moderate_pct', 'Share of months with moderate drought.',
    'severe_pct', 'Share of months with severe drought.',
    'extreme_pct', 'Share of months with extreme drought.');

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
CREATE VIEW drought.scenario_change AS
SELECT scenario, season, period, drought_class, n_models, baseline_pct, frequency_pct, change_pct,
       change_min_pct, change_max_pct, n_models_rising
FROM drought_store.scenario_change;
CALL drought_store.describe('scenario_change',
    'The stations'' mean drought frequency and its spread over models, one row per scenario, season, period and class.',
    'scenario', 'Experiment.',
    'season', 'all_year, or the crop whose months are counted.',
    'period', 'Years, such as 2041-2060.',
    'drought_class', 'light, moderate, severe, extreme, or moderate_or_worse.',
    'n_models', 'Models.',
    'baseline_pct', 'Share of months in the baseline, mean of the models.',
    'frequency_pct', 'The same in the period.',
    'change_pct', 'Their difference, in percentage points.',
    'change_min_pct', 'The lowest model''s change.',
    'change_max_pct', 'The highest model''s change.',
    'n_models_rising', 'Models in which it rises.');

CREATE TABLE drought_store.scenario_yearly (
    scenario text,
    season text,
    year integer,
    speii double precision,
    speii_min double precision,
    speii_max double precision,
    speii_smoothed double precision
);
CREATE VIEW drought.scenario_yearly AS
SELECT scenario, season, year, speii, speii_min, speii_max, speii_smoothed
FROM drought_store.scenario_yearly;
CALL drought_store.describe('scenario_yearly',
    'The stations'' mean SPEII-6, one row per scenario, season and year.',
    'scenario', 'Experiment.',
    'season', 'all_year, or the crop whose months are counted.',
    'year', 'Year; for winter wheat, of harvest.',
    'speii', 'Mean of the models.',
    'speii_min', 'The driest model.',
    'speii_max', 'The wettest model.',
    'speii_smoothed', 'The mean after a Savitzky-Golay filter.');

CREATE TABLE drought_store.scenario_trend (
    scenario text,
    season text,
    first_year integer,
    last_year integer,
    speii_per_decade double precision,
    p_value double precision,
    direction text
);
CREATE VIEW drought.scenario_trend AS
SELECT scenario, season, first_year, last_year, speii_per_decade, p_value, direction
FROM drought_store.scenario_trend;
CALL drought_store.describe('scenario_trend',
    'The linear trend of scenario_yearly, one row per scenario and season.',
    'scenario', 'Experiment.',
    'season', 'all_year, or the crop whose months are counted.',
    'first_year', 'First year.',
    'last_year', 'Last year.',
    'speii_per_decade', 'Slope; negative is drying.',
    'p_value', 'Two-sided, allowing for persistence.',
    'direction', 'drying or wetting where p is below 0.05, else none.');
