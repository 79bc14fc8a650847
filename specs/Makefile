# From data to the table and figure of a paper: make -C specs
XTSPJ ?= xtspj
OUT ?= build
DATA := ../sample_data/wages.csv

.PHONY: all
all: $(OUT)/union.tex $(OUT)/union.pdf $(OUT)/wages.tex

$(OUT)/%.tex: %.toml $(DATA) | $(OUT)
	$(XTSPJ) run $< --output $@

$(OUT)/%.pdf: %.toml $(DATA) | $(OUT)
	$(XTSPJ) run $< --plot $@

$(OUT):
	mkdir -p $@
