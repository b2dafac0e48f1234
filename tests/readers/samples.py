"""Small files in other programs' formats, with ' / ' for each line end."""

VPA = {
    "cn.dat": "Numbers / 1 2 / 2000 2001 / 1 2 / 1 / 10 20 / 30 0",
    "cw.dat": "Weights / 1 3 / 2000 2001 / 1 2 / 1 / 1 2 / 1.5 NA",
    "sw.dat": "Stock / 1 4 / 2000 2002 / 1 2 / 2 / 0.5 3",
    "survey.dat": "Tuning / 102 / 4VsW / 2000 2002 / 1 1 0.5 1 / 0 2 / 2 9 4 2 / -1 -1 -1 -1 / 1 9 2 2"
    " / SSB / 2001 2001 / 1 1 0 0 / -1 -1 / 1 77",
}
CONTROL = ["FIT", '"Title"', *["1"] * 9, "2", *["1"] * 9, "2"]
ASPIC = " / ".join(CONTROL) + ' / "Trawl" / CE / 2000 5 10 / 2001 -1 2.0D1 / "Survey" / I2 / 2000 -1 / 2001 7'
SPICT = "time_start,time_end,fleet,obs / 2000,2000.5,1,4 / 2000.5,2001,1,6 / 2001,2002,1,20 / 2001.5,2002,2,7"
SAG = "FishStock,AssessmentKey,Year,StockSize,StockSizeDescription,CatchesLadingsUnits,Landings,Catches"
