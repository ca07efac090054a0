-- How much of each province is in moderate drought or worse, against last week and last year?
-- A share means little where much has no data, so that is shown beside each.
SELECT name,
       round(sum(area_pct) FILTER (WHERE days_ago = 0 AND grade >= 2)::numeric, 1) AS today_pct,
       round(sum(area_pct) FILTER (WHERE days_ago = 7 AND grade >= 2)::numeric, 1) AS last_week_pct,
       round(sum(area_pct) FILTER (WHERE days_ago = 365 AND grade >= 2)::numeric, 1) AS last_year_pct,
       array_agg(round(area_pct::numeric, 1) ORDER BY days_ago) FILTER (WHERE grade IS NULL) AS no_data_pct
FROM drought.monitor, unnest(ARRAY[0, 7, 365]) days_ago,
     drought.region_status_on(covered_through - days_ago, 'province')
GROUP BY region_id, name
ORDER BY today_pct DESC, region_id;
