-- One row per revision. `region` is '' for the whole network. `evidence` is a digest of the
-- observations and grades among the facts: only a change in it makes a new revision.
CREATE TABLE drought_store.bulletin (
    bulletin_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL CHECK (kind IN ('daily', 'weekly', 'season')),
    region text NOT NULL,
    date date NOT NULL,
    number integer NOT NULL,
    revision integer NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    issued_at timestamptz,
    issued_by text CHECK (issued_by <> ''),
    evidence text NOT NULL,
    facts_digest text NOT NULL,
    changes json,
    facts json NOT NULL,
    -- The archive's index page reads this, and so never has to unpack the facts.
    region_label json GENERATED ALWAYS AS (facts -> 'region') STORED,
    CHECK ((issued_at IS NULL) = (issued_by IS NULL)),
    UNIQUE (kind, region, date, revision)
);
CREATE UNIQUE INDEX ON drought_store.bulletin
    (kind, region, (extract(year FROM date)), number, revision);

CREATE FUNCTION drought_store.keep_issued_bulletin() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'an issued bulletin never changes';
END $$;
CREATE TRIGGER keep_issued BEFORE UPDATE OR DELETE ON drought_store.bulletin
FOR EACH ROW WHEN (OLD.issued_at IS NOT NULL)
EXECUTE FUNCTION drought_store.keep_issued_bulletin();

-- What many bulletins' facts share and name by digest: a base map, a logo, a bureau's templates.
CREATE TABLE drought_store.bulletin_part (
    digest text PRIMARY KEY,
    content json NOT NULL
);

-- `path` is relative to the home folder. `language` is '' for JSON.
CREATE TABLE drought_store.bulletin_file (
    bulletin_id bigint NOT NULL REFERENCES drought_store.bulletin,
    format text NOT NULL,
    language text NOT NULL,
    path text NOT NULL UNIQUE,
    sha256 text NOT NULL,
    facts_digest text NOT NULL,
    PRIMARY KEY (bulletin_id, format, language)
);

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
CALL drought_store.describe('bulletin', 'One row per revision of a bulletin.',
    'bulletin_id', 'Key of this revision.',
    'kind', 'daily, weekly or season.',
    'region', 'The region that it is limited to; null for the whole network.',
    'date', 'The last data day that it covers.',
    'number', 'Its number among the bulletins of this kind and region in the year of its date.',
    'revision', '1 at first, and one more after each change in the data behind it.',
    'status', 'draft, issued, or superseded: a draft that a later revision replaced.',
    'is_latest', 'True when no later revision exists.',
    'created_at', 'When this revision was made.',
    'issued_at', 'When it was issued; null until then.',
    'issued_by', 'The name that its issuer gave; null until it is issued.',
    'paths', 'Its files, relative to the home folder.');

CREATE VIEW drought.bulletin_facts AS
SELECT bulletin_id, facts::jsonb, changes::jsonb FROM drought_store.bulletin;
CALL drought_store.describe('bulletin_facts', 'What each revision of a bulletin says, as JSON.',
    'bulletin_id', 'Key of the revision in drought.bulletin.',
    'facts', 'Every figure that its documents show.',
    'changes', 'How it differs from the revision that it replaces; null for a first revision.');
