-- Results of the latest `study vegetation`.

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
CREATE VIEW drought.vegetation_response AS
SELECT station_id, season, index_name, irrigation_level, n_months, r, p_value, response_degree,
       response_months
FROM drought_store.vegetation_response;
CALL drought_store.describe('vegetation_response',
    'The response of NDVI to drought, one row per station, season and index.',
    'station_id', 'The station.',
    'season', 'all_year, or the crop whose months are counted.',
    'index_name', 'spei, speii or sc_pdsi.',
    'irrigation_level', 'Band of the irrigation degree, from 0-20% to 80-100%.',
    'n_months', 'Months compared.',
    'r', 'The strongest Pearson correlation over 1 to 12 months, with its sign.',
    'p_value', 'Allowing for persistence and for the twelve tries.',
    'response_degree', 'The size of r; null unless p is below 0.05.',
    'response_months', 'The scale at which it is strongest; null likewise.');
