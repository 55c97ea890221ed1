"""What other solvers and their Pyomo interfaces call our options."""

# In lower case, since Gurobi, CBC and Xpress take any case.
_SPELLINGS = {
    "time_limit": (
        "timelimit",  # Pyomo, Gurobi, CPLEX, Xpress
        "tmlim",  # GLPK
        "sec",  # CBC
        "seconds",
        "limits/time",  # SCIP
        "max_cpu_time",  # Ipopt
        "max_wall_time",
        "maxtime",  # BARON, Xpress
        "bonmin.time_limit",
        "dparam.optimizer_max_time",  # MOSEK
        "dparam.mio_max_time",
    ),
    "rel_gap": (
        "mipgap",  # Gurobi, GLPK, CPLEX
        "mip_tolerances_mipgap",
        "mip_rel_gap",  # HiGHS
        "mip_gap",  # Pyomo's APPSI
        "ratio",  # CBC
        "ratiogap",
        "limits/gap",  # SCIP
        "miprelstop",  # Xpress
        "epsr",  # BARON
        "bonmin.allowable_fraction_gap",
        "dparam.mio_tol_rel_gap",  # MOSEK
    ),
    "abs_gap": (
        "mipgapabs",  # Gurobi
        "absmipgap",  # CPLEX
        "mip_tolerances_absmipgap",
        "mip_abs_gap",  # HiGHS
        "allow",  # CBC
        "allowablegap",
        "limits/absgap",  # SCIP
        "mipabsstop",  # Xpress
        "epsa",  # BARON
        "bonmin.allowable_gap",
        "dparam.mio_tol_abs_gap",  # MOSEK
    ),
    "threads": (
        "threads",
        "parallel/maxnthreads",  # SCIP
        "iparam.num_threads",  # MOSEK
    ),
    "seed": (
        "seed",
        "random_seed",  # HiGHS
        "randomseed",  # CPLEX, CBC, Xpress
        "randomcbcseed",
        "randomization/randomseedshift",  # SCIP
    ),
    "solutions": (
        "poolsolutions",  # Gurobi
        "maxsavedsolutions",  # CBC
    ),
    "logfile": (
        "logfile",  # Pyomo, Gurobi
        "log_file",  # HiGHS
        "output_file",  # Ipopt
    ),
}
OUR_NAMES = {spelling: ours for ours, spellings in _SPELLINGS.items() for spelling in spellings}

# Flags and levels of output. They are no spellings of `tee`: scripts set several, and `tee` beside them.
OUTPUT_LEVELS = (
    "outputflag",  # Gurobi
    "logtoconsole",
    "output_flag",  # HiGHS
    "log_to_console",
    "loglevel",  # CBC
    "mip_display",  # CPLEX
    "display/verblevel",  # SCIP
    "print_level",  # Ipopt
    "outputlog",  # Xpress
    "prlevel",  # BARON
)

# Keywords that say how a model reaches another solver. None of them bears on the answer.
WITHOUT_EFFECT = (
    # The program and its licence.
    "available",
    "doc",
    "executable",
    "manage_env",
    "solver_io",
    "use_signal_handling",
    "validate",
    # What comes back.
    "keepfiles",
    "save_results",
    "solnfile",
    "suffixes",
    # The writers of model files.
    "column_order",
    "export_defined_variables",
    "export_nonlinear_variables",
    "file_determinism",
    "force_objective_constant",
    "include_all_variable_bounds",
    "io_options",
    "labeler",
    "linear_presolve",
    "output_fixed_variable_bounds",
    "row_order",
    "show_section_timing",
    "skip_trivial_constraints",
    "writer_config",
)


def folded(name: object) -> str:
    """The name as it is listed here. CPLEX parts its words by spaces or by underscores."""
    return str(name).lower().replace(" ", "_")
