CREATE VIEW drought.event AS
SELECT e.event_id, s.station_id, e.index_name, e.start_date, e.end_date, e.duration_days,
       e.severity, e.peak, e.grade, e.status, e.ended_by,
       drought_store.period_years(m.n_years, m.n_events, p.probability) AS return_period_years,
       m.n_events * p.probability < 1 AS is_beyond_record,
       CASE WHEN m.n_events * p.probability < 1 THEN 'more than ' || m.n_years
            ELSE round((m.n_years / (m.n_events * p.probability))::numeric, 1)::text
       END || ' years' AS return_period_text
FROM drought_store.event e
JOIN drought_store.station s USING (station_key)
LEFT JOIN drought_store.risk_model m
    ON (m.station_key, m.index_name) = (e.station_key, e.index_name) AND m.retired_at IS NULL,
-- OFFSET 0 has it worked out once a row, and not once for each use.
LATERAL (SELECT coalesce(
             (SELECT r.probability FROM drought_store.risk_event r
              WHERE (r.model_id, r.event_id, r.duration_days, r.severity)
                  = (m.model_id, e.event_id, e.duration_days, e.severity)),
             drought_store.both_exceeded(m, e.duration_days, e.severity))
         OFFSET 0) p (probability)
WHERE e.status IN ('ongoing', 'ended');
CALL drought_store.describe('event', 'Drought events, ongoing and ended, with their rarity under the current risk model.',
    'event_id', 'Stays the same while the event grows.',
    'station_id', 'The station.',
    'index_name', 'cwdi_wp, m_pdsi_scaled, mci or spei_3.',
    'start_date', 'The first dry day.',
    'end_date', 'The last dry day; for an ongoing event, the latest so far.',
    'duration_days', 'Days from start to end, both included.',
    'severity', 'Sum of the index''s absolute values over the dry days, weeks or months.',
    'peak', 'The index''s driest value.',
    'grade', '1 light, 2 moderate, 3 severe, 4 extreme.',
    'status', 'ongoing or ended.',
    'ended_by', 'relief, harvest or no_data; null while ongoing.',
    'return_period_years', 'Years between events at least this long and this severe, up to the length of the record. Null without a model: see risk_status.',
    'is_beyond_record', 'True when return_period_years is the length of the record, and means more than that.',
    'return_period_text', 'The return period in words, such as "4.2 years" or "more than 69 years".');

CREATE VIEW drought.risk_model_history AS
SELECT s.station_id, m.index_name, m.version, m.fitted_at, m.retired_at, m.selection, m.n_events,
       m.n_years, m.duration_dist, m.duration_parameters,
       CASE WHEN m.step_days = 0 THEN 1 ELSE m.step_days END AS duration_unit_days,
       m.longest_days AS truncated_at_days, m.severity_dist, m.severity_parameters, m.copula, m.theta,
       m.theta_low, m.theta_high, m.kendall_tau, m.warnings
FROM drought_store.risk_model m JOIN drought_store.station s USING (station_key);

CREATE VIEW drought.risk_model AS
SELECT station_id, index_name, version, fitted_at, selection, n_events, n_years, duration_dist,
       duration_parameters, duration_unit_days, truncated_at_days, severity_dist,
       severity_parameters, copula, theta, theta_low, theta_high, kendall_tau, warnings
FROM drought.risk_model_history WHERE retired_at IS NULL;

DO $$
DECLARE
    shared text[] := ARRAY[
        'station_id', 'The station.',
        'index_name', 'The index whose events were fitted.',
        'version', 'Counts the fits of this station and index, from 1.',
        'fitted_at', 'When it was fitted.',
        'selection', 'best: families chosen by K-S test and AIC. paper: those of Zhang et al. 2022.',
        'n_events', 'Ended events fitted.',
        'n_years', 'Years of usable data, and the longest return period that is stated.',
        'duration_dist', 'gamma, lognormal, weibull, exponential, normal or poisson.',
        'duration_parameters', 'gamma and weibull: shape, scale. lognormal: mean and standard deviation of the logarithm. normal: mean, standard deviation. exponential and poisson: mean.',
        'duration_unit_days', 'The unit of the fitted durations: a day, a mean week or a mean month.',
        'truncated_at_days', 'The season''s length, which no event can outlast; null if not truncated.',
        'severity_dist', 'gamma, lognormal, weibull, exponential or normal.',
        'severity_parameters', 'In the order of duration_parameters.',
        'copula', 'clayton, frank, gumbel, galambos or plackett.',
        'theta', 'The copula''s parameter.',
        'theta_low', 'Lower end of theta''s 90% bootstrap interval.',
        'theta_high', 'Upper end of theta''s 90% bootstrap interval.',
        'kendall_tau', 'Kendall''s tau-b between the events'' durations and severities.',
        'warnings', 'What to know before quoting the model, such as a failed K-S test; empty if nothing.'];
    every text[] := shared || ARRAY['retired_at', 'When it stopped being current; null for the current fit.'];
BEGIN
    CALL drought_store.describe('risk_model',
        'The current joint model of duration and severity, per station and index.', VARIADIC shared);
    CALL drought_store.describe('risk_model_history',
        'Every risk model ever fitted, the current ones too.', VARIADIC every);
END $$;

CREATE VIEW drought.risk_candidate AS
SELECT s.station_id, m.index_name, m.version, m.retired_at IS NULL AS is_current, c.part, c.family,
       c.family = CASE c.part WHEN 'duration' THEN m.duration_dist
                              WHEN 'severity' THEN m.severity_dist ELSE m.copula END AS is_chosen,
       c.parameters, c.log_likelihood, c.aic, c.ks_statistic, c.ks_p_value,
       c.ks_p_value >= 0.05 AS passes_ks, c.squared_distance, c.is_at_bound
FROM drought_store.risk_candidate c
JOIN drought_store.risk_model m USING (model_id)
JOIN drought_store.station s USING (station_key);
CALL drought_store.describe('risk_candidate', 'Every distribution and copula tried for each risk model.',
    'station_id', 'The station.',
    'index_name', 'The index whose events were fitted.',
    'version', 'The model''s version.',
    'is_current', 'True for the current model''s candidates.',
    'part', 'duration, severity or copula.',
    'family', 'The distribution or copula.',
    'is_chosen', 'True for the one that the model uses.',
    'parameters', 'As in risk_model.duration_parameters; for a copula, theta.',
    'log_likelihood', 'At those parameters; for a copula, on ranks / (n + 1).',
    'aic', 'Akaike''s criterion; lower is better.',
    'ks_statistic', 'Kolmogorov-Smirnov distance; null for a copula.',
    'ks_p_value', 'Its p-value, which is lenient because the parameters come from the same events.',
    'passes_ks', 'True when the p-value is at least 0.05.',
    'squared_distance', 'Sum over the events of the squared difference from the empirical copula; null for a marginal.',
    'is_at_bound', 'True when a parameter stopped at the edge of its allowed range.');

CREATE VIEW drought.risk AS
SELECT s.station_id, m.index_name, g.grade, g.probability, g.probability_low, g.probability_high,
       CASE WHEN g.years > m.n_years THEN m.n_years ELSE g.years END AS return_period_years,
       CASE WHEN g.years_low > m.n_years THEN m.n_years ELSE g.years_low END AS return_period_low_years,
       CASE WHEN g.years_high > m.n_years THEN m.n_years ELSE g.years_high END AS return_period_high_years,
       g.years > m.n_years AS is_beyond_record,
       least(g.or_worse_years, m.n_years) AS or_worse_period_years,
       g.n_events, m.n_years, CASE WHEN g.is_counted THEN 'counted' ELSE 'copula' END AS method
FROM drought_store.risk_grade g
JOIN drought_store.risk_model m USING (model_id)
JOIN drought_store.station s USING (station_key)
WHERE m.retired_at IS NULL;
CALL drought_store.describe('risk', 'How likely and how frequent each grade of event is, per station and index. A period equal to n_years means at least that.',
    'station_id', 'The station.',
    'index_name', 'The index whose events were fitted.',
    'grade', '1 light, 2 moderate, 3 severe, 4 extreme.',
    'probability', 'That an event is of this grade. The four add up to 1.',
    'probability_low', 'Lower end of its 90% bootstrap interval.',
    'probability_high', 'Upper end of its 90% bootstrap interval.',
    'return_period_years', 'Years between events of this grade; null if the event rules cannot give the grade.',
    'return_period_low_years', 'Lower end of its 90% bootstrap interval.',
    'return_period_high_years', 'Upper end of its 90% bootstrap interval.',
    'is_beyond_record', 'True when return_period_years is the length of the record, and means more than that.',
    'or_worse_period_years', 'Years between events of this grade or a worse one.',
    'n_events', 'Ended events of this grade in the record.',
    'n_years', 'Years of usable data.',
    'method', 'copula: the model''s mass in the grade''s cells of duration and severity. counted: the share of events, for indices graded by their peak.');

CREATE VIEW drought.risk_status AS
SELECT s.station_id, a.index_name, a.reason IS NULL AS has_model, a.reason, a.n_events, a.n_years,
       a.tried_at, a.data_date
FROM drought_store.risk_attempt a JOIN drought_store.station s USING (station_key);
CALL drought_store.describe('risk_status', 'The latest try at a risk model, per station and index, and why it gave none.',
    'station_id', 'The station.',
    'index_name', 'The index.',
    'has_model', 'True when risk_model has a row.',
    'reason', 'Why there is no model; null when there is one.',
    'n_events', 'Ended events found.',
    'n_years', 'Years of usable data found.',
    'tried_at', 'When it was tried.',
    'data_date', 'The last day that events covered then.');
