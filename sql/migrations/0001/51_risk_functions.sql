-- The fitted model's arithmetic, as in drought_ops.science. The tests hold the two together.

-- PostgreSQL raises an error where other languages underflow to zero.
CREATE FUNCTION drought_store.safe_exp(x float8) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN exp(least(greatest(x, -600), 600));

-- The regularised incomplete gamma function, lower or upper: by its series below the mean, and
-- by Legendre's continued fraction, evaluated with Lentz's method, above it.
CREATE FUNCTION drought_store.incomplete_gamma(a float8, x float8, is_upper boolean) RETURNS float8
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    z float8 := a + 6;
    -- x^a e^-x / Gamma(a), with Stirling's series at a + 6.
    front float8 := drought_store.safe_exp(
        a * ln(x) - x + ln(a * (a + 1) * (a + 2) * (a + 3) * (a + 4) * (a + 5))
        - (z - 0.5) * ln(z) + z - ln(2 * pi()) / 2
        - (1 - (1 - 2 / (7 * z * z)) / (30 * z * z)) / (12 * z));
    i float8 := 0;
    term float8 := 1 / a;
    total float8 := term;
    b float8 := x + 1 - a;
    c float8 := 1e30;
    d float8;
BEGIN
    IF x < a + 1 THEN
        WHILE term > total * 1e-12::float8 LOOP
            i := i + 1;
            term := term * x / (a + i);
            total := total + term;
        END LOOP;
        RETURN CASE WHEN is_upper THEN 1 - front * total ELSE least(front * total, 1) END;
    END IF;
    d := 1 / b;
    total := d;
    LOOP
        i := i + 1;
        b := b + 2;
        d := 1 / (b + i * (a - i) * d);
        c := b + i * (a - i) / c;
        total := total * c * d;
        EXIT WHEN abs(c * d - 1) < 1e-12::float8;
    END LOOP;
    RETURN CASE WHEN is_upper THEN front * total ELSE 1 - front * total END;
END $$;

CREATE FUNCTION drought_store.marginal_cdf(family text, p float8[], x float8) RETURNS float8
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    z float8;
    tail float8;
BEGIN
    IF x < 1e-30::float8 THEN
        RETURN 0;
    ELSIF family = 'gamma' THEN
        RETURN drought_store.incomplete_gamma(p[1], x / p[2], false);
    ELSIF family = 'poisson' THEN
        RETURN drought_store.incomplete_gamma(floor(x) + 1, p[1], true);
    ELSIF family IN ('weibull', 'exponential') THEN
        z := CASE family WHEN 'weibull' THEN drought_store.safe_exp(p[1] * ln(x / p[2]))
                         ELSE x / p[1] END;
        RETURN CASE WHEN z < 1e-8::float8 THEN z ELSE 1 - drought_store.safe_exp(-z) END;
    END IF;
    z := (CASE family WHEN 'lognormal' THEN ln(x) ELSE x END - p[1]) / p[2];
    IF abs(z) < 5 THEN
        RETURN (1 + sign(z) * drought_store.incomplete_gamma(0.5, z * z / 2 + 1e-60::float8, false)) / 2;
    END IF;
    -- Laplace's continued fraction keeps the digits of a far tail, which truncation divides by.
    tail := abs(z);
    FOR k IN REVERSE 16 .. 1 LOOP
        tail := abs(z) + k / tail;
    END LOOP;
    tail := drought_store.safe_exp(-z * z / 2) / sqrt(2 * pi()) / tail;
    RETURN CASE WHEN z < 0 THEN tail ELSE 1 - tail END;
END $$;

CREATE FUNCTION drought_store.copula_cdf(family text, theta float8, u float8, v float8)
RETURNS float8 LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    low float8 := least(u, v);
    high float8 := greatest(u, v);
    x float8;
    y float8;
    c float8;
BEGIN
    IF low < 1e-15::float8 OR high > 1 - 1e-15::float8 THEN
        RETURN low;
    ELSIF family = 'frank' AND abs(theta) < 1e-5::float8 THEN
        RETURN u * v;
    ELSIF family = 'frank' AND theta < 0 THEN
        c := u - drought_store.copula_cdf(family, -theta, u, 1 - v);
    ELSIF family = 'frank' THEN
        c := low - ln((1 - exp(-theta * high)
                       + exp(-theta * (high - low)) * (1 - exp(-theta * (1 - high))))
                      / (1 - exp(-theta))) / theta;
    ELSIF family = 'plackett' THEN
        x := 1 + (theta - 1) * (u + v);
        c := 2 * theta * u * v / (x + sqrt(greatest(x * x - 4 * theta * (theta - 1) * u * v, 0)));
    ELSE
        x := -ln(low);
        y := -ln(high);
        c := CASE family
            WHEN 'clayton' THEN low * (1 + drought_store.safe_exp(theta * (y - x))
                                       - drought_store.safe_exp(-theta * x)) ^ (-1 / theta)
            WHEN 'gumbel' THEN exp(-x * (1 + drought_store.safe_exp(theta * ln(y / x))) ^ (1 / theta))
            ELSE u * v * exp(y * (1 + drought_store.safe_exp(theta * ln(y / x))) ^ (-1 / theta)) END;
    END IF;
    RETURN least(greatest(c, u + v - 1, 0), low);
END $$;

-- P(D < days), or with or_equal P(D <= days). A duration is a whole number of steps; `slack`
-- absorbs the uneven lengths of months and of the year's last week.
CREATE FUNCTION drought_store.duration_cdf(m drought_store.risk_model, days float8, or_equal boolean)
RETURNS float8 LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    slack float8 := least(3, (m.step_days - 1) / 2.5::float8);
    x float8 := least(days, 1e9::float8);
BEGIN
    IF m.step_days > 0 THEN
        x := CASE WHEN or_equal THEN floor((x + slack) / m.step_days)
                  ELSE ceil((x - slack) / m.step_days) - 1 END + 0.5::float8;
        IF x < 1 THEN
            RETURN 0;
        END IF;
    END IF;
    IF m.longest_days IS NULL THEN
        RETURN drought_store.marginal_cdf(m.duration_dist, m.duration_parameters, x);
    END IF;
    RETURN least(1, drought_store.marginal_cdf(m.duration_dist, m.duration_parameters, x)
        / drought_store.marginal_cdf(m.duration_dist, m.duration_parameters, m.longest_days + 0.5));
END $$;

CREATE FUNCTION drought_store.severity_cdf(m drought_store.risk_model, severity float8)
RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN drought_store.marginal_cdf(m.severity_dist, m.severity_parameters, least(severity, 1e9));

-- P(D >= days, S >= severity). The view `event` calls it for analysts, hence SECURITY DEFINER.
CREATE FUNCTION drought_store.both_exceeded(m drought_store.risk_model, days float8, severity float8)
RETURNS float8 LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, public, pg_temp AS $$
DECLARE
    u float8 := drought_store.duration_cdf(m, days, false);
    v float8 := drought_store.severity_cdf(m, severity);
BEGIN
    RETURN greatest(0, 1 - u - v + drought_store.copula_cdf(m.copula, m.theta, u, v));
END $$;

-- N / (n p), and at most N: a record cannot vouch for a period longer than itself. Rounding
-- keeps the last digits' noise from ever making a larger event look commoner.
CREATE FUNCTION drought_store.period_years(n_years float8, n_events float8, probability float8)
RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN round(1e4::float8 * n_years / greatest(n_events * probability, 1)) / 1e4::float8;

-- The current model, or null when there is none or a number is NaN.
CREATE FUNCTION drought_store.current_risk_model(station text, index text, days float8, severity float8)
RETURNS drought_store.risk_model LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    IF index NOT IN ('cwdi_wp', 'm_pdsi_scaled', 'mci', 'spei_3') THEN
        RAISE invalid_parameter_value USING MESSAGE = format(
            'index_name is %L; it must be cwdi_wp, m_pdsi_scaled, mci or spei_3', index);
    END IF;
    RETURN (SELECT m FROM drought_store.risk_model m JOIN drought_store.station s USING (station_key)
            WHERE s.station_id = station AND m.index_name = index AND m.retired_at IS NULL
              AND days <> 'NaN' AND severity <> 'NaN');
END $$;

CREATE FUNCTION drought.joint_risk(
    station_id text, duration_days float8, severity float8, index_name text DEFAULT 'cwdi_wp',
    OUT duration_probability float8, OUT severity_probability float8,
    OUT both_probability float8, OUT either_probability float8,
    OUT duration_period_years float8, OUT severity_period_years float8,
    OUT return_period_years float8, OUT either_period_years float8,
    OUT is_beyond_record boolean, OUT n_years integer)
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, public, pg_temp AS $$
DECLARE
    m drought_store.risk_model :=
        drought_store.current_risk_model(station_id, index_name, duration_days, severity);
    u float8;
    v float8;
BEGIN
    IF m.model_id IS NULL THEN
        RETURN;
    END IF;
    u := drought_store.duration_cdf(m, duration_days, false);
    v := drought_store.severity_cdf(m, severity);
    duration_probability := 1 - u;
    severity_probability := 1 - v;
    either_probability := 1 - drought_store.copula_cdf(m.copula, m.theta, u, v);
    both_probability := greatest(0, 2 - u - v - either_probability);
    n_years := m.n_years;
    duration_period_years := drought_store.period_years(n_years, m.n_events, duration_probability);
    severity_period_years := drought_store.period_years(n_years, m.n_events, severity_probability);
    return_period_years := drought_store.period_years(n_years, m.n_events, both_probability);
    either_period_years := drought_store.period_years(n_years, m.n_events, either_probability);
    is_beyond_record := m.n_events * both_probability < 1;
END $$;
COMMENT ON FUNCTION drought.joint_risk IS
    'The probability that an event is at least this long, at least this severe, both, or either, and the return period of each. A period equal to n_years means more than n_years; is_beyond_record says so for return_period_years, the period of both. Null without a model.';

CREATE FUNCTION drought.return_period(
    station_id text, duration_days float8, severity float8, index_name text DEFAULT 'cwdi_wp')
RETURNS float8 LANGUAGE sql STABLE STRICT PARALLEL SAFE
RETURN (drought.joint_risk(station_id, duration_days, severity, index_name)).return_period_years;
COMMENT ON FUNCTION drought.return_period IS
    'Years between events at least this long and this severe. It stops at the length of the record, risk_model.n_years, which then means more than that. Null without a model.';

CREATE FUNCTION drought.return_period_interval(
    station_id text, duration_days float8, severity float8, index_name text DEFAULT 'cwdi_wp',
    OUT low_years float8, OUT high_years float8)
LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, public, pg_temp AS $$
DECLARE
    m drought_store.risk_model :=
        drought_store.current_risk_model(station_id, index_name, duration_days, severity);
    s float8[] := (SELECT samples FROM drought_store.risk_bootstrap WHERE model_id = m.model_id);
    marginals text[] := '{gamma, lognormal, weibull, exponential, normal, poisson}';
    copulas text[] := '{clayton, frank, gumbel, galambos, plackett}';
    expected float8[];
BEGIN
    IF s IS NULL THEN
        RETURN;
    END IF;
    FOR i IN 1 .. cardinality(s) BY 9 LOOP
        m.duration_dist := marginals[s[i + 1]];
        m.duration_parameters := s[i + 2 : i + 3];
        m.severity_dist := marginals[s[i + 4]];
        m.severity_parameters := s[i + 5 : i + 6];
        m.copula := copulas[s[i + 7]];
        m.theta := s[i + 8];
        expected := expected || s[i] * drought_store.both_exceeded(m, duration_days, severity);
    END LOOP;
    SELECT drought_store.period_years(m.n_years, 1, percentile_cont(0.95) WITHIN GROUP (ORDER BY e)),
           drought_store.period_years(m.n_years, 1, percentile_cont(0.05) WITHIN GROUP (ORDER BY e))
    INTO low_years, high_years FROM unnest(expected) e;
END $$;
COMMENT ON FUNCTION drought.return_period_interval IS
    'The 90% bootstrap interval of drought.return_period. An end equal to risk_model.n_years means more than that. Null without a model.';

CREATE FUNCTION drought.probability_severity_at_most(
    station_id text, severity float8, given_duration_days float8, index_name text DEFAULT 'cwdi_wp')
RETURNS float8 LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, public, pg_temp AS $$
DECLARE
    m drought_store.risk_model :=
        drought_store.current_risk_model(station_id, index_name, given_duration_days, severity);
    u float8 := drought_store.duration_cdf(m, given_duration_days, false);
    v float8 := drought_store.severity_cdf(m, severity);
BEGIN
    RETURN CASE WHEN 1 - u > 1e-6::float8 THEN
        least(1, (v - drought_store.copula_cdf(m.copula, m.theta, u, v)) / (1 - u)) END;
END $$;
COMMENT ON FUNCTION drought.probability_severity_at_most IS
    'P(S <= severity | D >= given_duration_days). Null without a model, or when under one event in a million is that long.';

CREATE FUNCTION drought.probability_duration_at_most(
    station_id text, duration_days float8, given_severity float8, index_name text DEFAULT 'cwdi_wp')
RETURNS float8 LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, public, pg_temp AS $$
DECLARE
    m drought_store.risk_model :=
        drought_store.current_risk_model(station_id, index_name, duration_days, given_severity);
    u float8 := drought_store.duration_cdf(m, duration_days, true);
    v float8 := drought_store.severity_cdf(m, given_severity);
BEGIN
    RETURN CASE WHEN 1 - v > 1e-6::float8 THEN
        least(1, (u - drought_store.copula_cdf(m.copula, m.theta, u, v)) / (1 - v)) END;
END $$;
COMMENT ON FUNCTION drought.probability_duration_at_most IS
    'P(D <= duration_days | S >= given_severity). Null without a model, or when under one event in a million is that severe.';
