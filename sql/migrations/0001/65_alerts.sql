-- Ids can commit out of order, so each alert says for itself whether it has been handed out.
ALTER TABLE drought_store.alert ADD is_routed boolean NOT NULL DEFAULT false;
CREATE INDEX ON drought_store.alert (alert_id) WHERE NOT is_routed;

-- Only a recipient's name is stored. Its address is a secret, and stays in the settings.
CREATE TABLE drought_store.recipient (
    recipient text PRIMARY KEY,
    added_at timestamptz NOT NULL DEFAULT now(),
    last_sent_at timestamptz,
    failing_since timestamptz,
    failures integer NOT NULL DEFAULT 0,
    last_error text
);

CREATE TABLE drought_store.alert_delivery (
    alert_id bigint NOT NULL REFERENCES drought_store.alert ON DELETE CASCADE,
    recipient text NOT NULL,
    attempts integer NOT NULL DEFAULT 0,
    sent_at timestamptz,
    PRIMARY KEY (alert_id, recipient)
);
CREATE INDEX ON drought_store.alert_delivery (recipient) WHERE sent_at IS NULL;

CREATE TABLE drought_store.feed_watch (
    feed text PRIMARY KEY,
    latest_day date NOT NULL,
    seen_on date NOT NULL,  -- when that day was first seen to be the latest
    is_silent boolean NOT NULL
);

CREATE VIEW drought.alert AS
SELECT a.alert_id, a.created_at, a.kind, a.data_date, s.station_id, a.event_id, e.index_name,
       a.grade, a.detail ->> 'feed' AS feed, a.detail ->> 'message' AS message
FROM drought_store.alert a
LEFT JOIN drought_store.station s ON s.station_key = a.station_key
LEFT JOIN drought_store.event e ON e.event_id = a.event_id;
CALL drought_store.describe('alert', 'Monitoring alerts, whether or not anyone was to receive them.',
    'alert_id', 'Unique number.',
    'created_at', 'When it became known.',
    'kind', 'Of events: onset, worsening, ending, withdrawal. Of operations: silence, resumption, failure.',
    'data_date', 'The data day that brought it. For a feed, its latest day.',
    'station_id', 'The event''s station.',
    'event_id', 'The event.',
    'index_name', 'The event''s index.',
    'grade', 'The event''s grade at the time, 1 light to 4 extreme.',
    'feed', 'For a silence or resumption: weather or soil.',
    'message', 'For a failure: what failed.');

CREATE VIEW drought.alert_delivery AS
SELECT alert_id, recipient, attempts, sent_at FROM drought_store.alert_delivery;
CALL drought_store.describe('alert_delivery', 'One row per alert and recipient that it was meant for.',
    'alert_id', 'The alert.',
    'recipient', 'The recipient''s name in the settings.',
    'attempts', 'Digests that carried it, failed ones included.',
    'sent_at', 'When the recipient''s server accepted it. Null while it waits.');
