-- The last day for which the CMA service has given records, so that a fetch can catch up.
CREATE TABLE drought_store.fetched (
    feed text PRIMARY KEY,
    through date NOT NULL
);
