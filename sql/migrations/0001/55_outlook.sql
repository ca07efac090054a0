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
CREATE INDEX ON drought_store.outlook (station_key, date);

-- A station's baseline seasons, gathered once per calibration so that a day's outlook reads one
-- row and not thirty years. `weather` is little-endian float32 by day, element and year; stored
-- uncompressed, so that the days still to come can be read alone.
CREATE TABLE drought_store.outlook_weather (
    station_key integer PRIMARY KEY REFERENCES drought_store.station,
    recipe text NOT NULL,
    n_years integer NOT NULL,
    weather bytea NOT NULL
);
ALTER TABLE drought_store.outlook_weather ALTER weather SET STORAGE EXTERNAL;

CREATE VIEW drought.outlook AS
SELECT s.station_id, o.date, o.maturity_date, o.cwdi_wp, o.season_grade, o.p_none, o.p_light,
       o.p_moderate, o.p_severe, o.p_extreme, o.deficit_mm, o.rain_needed_mm, o.n_years,
       'climatology, not a forecast' AS basis,
       (ARRAY['cwdi_wp is missing on this day',
              'too few baseline years have weather for the rest of the season'])[o.reason] AS null_reason
FROM drought_store.outlook o JOIN drought_store.station s USING (station_key);
CALL drought_store.describe('outlook', 'Where the season of rain-fed spring maize may end, per station and data day: the season so far, continued with the weather of each baseline year. It is climatology, not a forecast.',
    'station_id', 'The station.',
    'date', 'The last day of observed weather in the outlook.',
    'maturity_date', 'The season''s last day.',
    'cwdi_wp', 'The index on that data day.',
    'season_grade', 'The worst grade of the season''s events up to that data day.',
    'p_none', 'Share of the baseline years in which the season reaches maturity without a drought event.',
    'p_light', 'Share in which the season''s grade at maturity is light.',
    'p_moderate', 'Share in which it is moderate.',
    'p_severe', 'Share in which it is severe.',
    'p_extreme', 'Share in which it is extreme.',
    'deficit_mm', 'The crop''s demand less its supply since emergence; 0 when supply is ahead.',
    'rain_needed_mm', 'Rain within 10 days that ends the deficit, given normal demand and falls of 5 to 50 mm a day; 0 without a deficit.',
    'n_years', 'Baseline years used.',
    'basis', 'Always: climatology, not a forecast.',
    'null_reason', 'Why the probabilities are null.');
