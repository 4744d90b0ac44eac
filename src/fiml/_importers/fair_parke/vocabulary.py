"""The commands of the Fair-Parke program that have no counterpart in a model file, and why."""

_HARMLESS = {
    "It only prints, plots or saves.": """
        BEGINNOPRINT ENDNOPRINT CLOSE HELP LIST PLOTVAR PRINTCOEF PRINTCONSTR PRINTCOV PRINTFILE
        PRINTFSR PRINTMODEL PRINTNAMES PRINTS PRINTU PRINTVAR PVALUE QUERYSPACE STATUSEQ WRITECOEF
        WRITECOV WRITEDATA WRITES""",
    "It is a setting of the Fair-Parke program.": """
        READNAMES SEED SETLA SETSPA SETUPCHECK SETUPDFP SETUPEST SETUPFIMLCOV SETUPFIMLRE SETUPPLOTS
        SETUPSOLVE SETUPTEST SETUPTESTEND""",
    "It runs a test or a side calculation.": """
        AUTOREG CHECK DISTAP DISTCOEF DISTMULT DISTPRED DVALUES ESTS MAX TABLE8-1 TABLE8-3 TEST
        TEST1 TEST2 TESTBEG1 TESTBEG2 TESTEND1 TESTEND2 TESTH TESTSTAB1 TESTSTAB2""",
    "It belongs to a simulation.": "MULT OPTC RMSE RMSEA SETYTOYY STOMULT STOSIM XMULT",
    "The Jacobian is derived from the equations.": "JACOB",
    "Stored covariances are not read.": "READCOV READS SETS",
}
_CHANGING = {
    "The data are not replaced by a solution.": "SETYYTOY",
    "Expectations here have a horizon of their own, and take exogenous values as known.": "SETUPRE",
    "Stored coefficients are not read.": "READCOEF",
    "The series that it would read, make or change are left as they are.": """
        DEVMEAN DRAW READDATA READMC SEAS""",
}

PASSED_OVER = {
    word: reason for reason, words in (_HARMLESS | _CHANGING).items() for word in words.split()
}
# Passing over these leaves the estimates and the forecast as they are.
HARMLESS = {word for words in _HARMLESS.values() for word in words.split()}

# Names or values follow these on lines of their own, as they do any option FILE...=KEYBOARD.
TAKE_LINES = ("ADDFACT", "AUTOREG", "DEVMEAN", "PLOTVAR", "PRINTVAR")
