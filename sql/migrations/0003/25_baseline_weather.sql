-- One cache of the baseline's weather serves every outlook. It now holds each year from first_year
-- to last_year, and `years` names those of the root-zone fit. The next outlook fills it again.
DROP TABLE drought_store.outlook_weather;
TRUNCATE drought_store.baseline_weather;
ALTER TABLE drought_store.baseline_weather
    ADD first_year smallint NOT NULL,
    ADD last_year smallint NOT NULL;
COMMENT ON TABLE drought_store.baseline_weather IS
    'The weather of a station''s baseline, gathered once per fit. `weather` holds records by day and '
    'year, uncompressed so that the days to come can be read alone. `years` are those of the fit.';
