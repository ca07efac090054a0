-- From this version on, the view drought.index_daily and the function drought_store.flag are built
-- from the declarations in drought_ops/_store/indices/columns.py. No migration restates them.
COMMENT ON TABLE drought_store.index_daily IS
    'Its columns, and the bits of flags, are declared in drought_ops/_store/indices/columns.py.';
