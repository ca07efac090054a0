CREATE SCHEMA drought_store;
COMMENT ON SCHEMA drought_store IS 'Private tables of drought-ops. Query the views in schema drought.';
CREATE SCHEMA drought;
COMMENT ON SCHEMA drought IS 'Views and functions for analysts. They keep working across releases.';

CREATE TABLE drought_store.migration (
    version integer PRIMARY KEY,
    applied_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE drought_store.monitor (
    is_only_row boolean PRIMARY KEY DEFAULT true CHECK (is_only_row),
    covered_through date,
    is_synthetic boolean NOT NULL DEFAULT false
);
INSERT INTO drought_store.monitor DEFAULT VALUES;

CREATE TABLE drought_store.step_run (
    run_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    step text NOT NULL,
    started_at timestamptz NOT NULL DEFAULT now(),
    finished_at timestamptz,
    error text
);
CREATE INDEX ON drought_store.step_run (step, started_at);

-- The one table of grades. The row without a code is no data.
CREATE TABLE drought_store.grade (
    grade smallint UNIQUE,
    name_zh text NOT NULL,
    name_en text NOT NULL,
    colour text NOT NULL
);
INSERT INTO drought_store.grade VALUES
    (0, '无旱', 'none', '#E3F0DC'),
    (1, '轻旱', 'light', '#FED963'),
    (2, '中旱', 'moderate', '#EC9800'),
    (3, '重旱', 'severe', '#DD531E'),
    (4, '特旱', 'extreme', '#B10909'),
    (NULL, '无数据', 'no data', '#C9CDD2');

-- is_south: south of the Qinling-Huai line and east of the plateau, for the weights of MCI.
CREATE TABLE drought_store.province (
    province text PRIMARY KEY,
    name_en text NOT NULL,
    adcode integer NOT NULL UNIQUE,
    cropping text NOT NULL,
    is_south boolean NOT NULL
);
INSERT INTO drought_store.province VALUES
    ('北京', 'Beijing', 110000, 'wheat_maize', false),
    ('天津', 'Tianjin', 120000, 'wheat_maize', false),
    ('河北', 'Hebei', 130000, 'wheat_maize', false),
    ('山西', 'Shanxi', 140000, 'spring_maize', false),
    ('内蒙古', 'Inner Mongolia', 150000, 'spring_maize', false),
    ('辽宁', 'Liaoning', 210000, 'spring_maize', false),
    ('吉林', 'Jilin', 220000, 'spring_maize', false),
    ('黑龙江', 'Heilongjiang', 230000, 'spring_maize', false),
    ('上海', 'Shanghai', 310000, 'none', true),
    ('江苏', 'Jiangsu', 320000, 'none', true),
    ('浙江', 'Zhejiang', 330000, 'none', true),
    ('安徽', 'Anhui', 340000, 'none', true),
    ('福建', 'Fujian', 350000, 'none', true),
    ('江西', 'Jiangxi', 360000, 'none', true),
    ('山东', 'Shandong', 370000, 'wheat_maize', false),
    ('河南', 'Henan', 410000, 'wheat_maize', false),
    ('湖北', 'Hubei', 420000, 'none', true),
    ('湖南', 'Hunan', 430000, 'none', true),
    ('广东', 'Guangdong', 440000, 'none', true),
    ('广西', 'Guangxi', 450000, 'none', true),
    ('海南', 'Hainan', 460000, 'none', true),
    ('重庆', 'Chongqing', 500000, 'none', true),
    ('四川', 'Sichuan', 510000, 'none', true),
    ('贵州', 'Guizhou', 520000, 'none', true),
    ('云南', 'Yunnan', 530000, 'none', true),
    ('西藏', 'Tibet', 540000, 'none', false),
    ('陕西', 'Shaanxi', 610000, 'none', false),
    ('甘肃', 'Gansu', 620000, 'none', false),
    ('青海', 'Qinghai', 630000, 'none', false),
    ('宁夏', 'Ningxia', 640000, 'none', false),
    ('新疆', 'Xinjiang', 650000, 'none', false),
    ('台湾', 'Taiwan', 710000, 'none', true),
    ('香港', 'Hong Kong', 810000, 'none', true),
    ('澳门', 'Macao', 820000, 'none', true);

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

-- Comments on a view and its columns, given as: name, comment, name, comment, ...
CREATE PROCEDURE drought_store.describe(view_name text, purpose text, VARIADIC columns text[])
LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('COMMENT ON VIEW drought.%I IS %L', view_name, purpose);
    FOR i IN 1 .. cardinality(columns) BY 2 LOOP
        EXECUTE format('COMMENT ON COLUMN drought.%I.%I IS %L', view_name, columns[i], columns[i + 1]);
    END LOOP;
END $$;

CREATE VIEW drought.grade AS SELECT grade, name_zh, name_en, colour FROM drought_store.grade;
CALL drought_store.describe('grade', 'The drought grades, one row each, and one for no data.',
    'grade', '0 none, 1 light, 2 moderate, 3 severe, 4 extreme; null is no data.',
    'name_zh', 'Chinese name.',
    'name_en', 'English name.',
    'colour', 'Colour on maps, as #RRGGBB.');

CREATE VIEW drought.monitor AS SELECT covered_through, is_synthetic FROM drought_store.monitor;
CALL drought_store.describe('monitor', 'One row about the whole database.',
    'covered_through', 'The last day that indices cover.',
    'is_synthetic', 'True when the data was generated, as in the demo, and never observed.');
