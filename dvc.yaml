# The stages of both scales: pipeline/paper/dvc.yaml is a link to this file. See docs/pipeline.md.
# Results are small, so they stay out of DVC's cache and need no remote.
vars:
  - run: PATH=".venv/bin:$PATH" python pipeline/stage.py

stages:
  star_sample:
    wdir: ${root}
    cmd: ${run} ${scale} star_sample
    deps:
      - notebooks/star_sample.ipynb
      - pipeline/stage.py
      - requirements.txt
      - qrlib/notebook.py
      - qrlib/star.py
      - qrlib/study/exhibits.py
      - qrlib/study/star_figures.py
      - qrlib/study/star_sample.py
      - data/star.csv
    outs:
      - results/${scale}/star_sample/steps.csv: { cache: false }
      - results/${scale}/star_sample/steps.tex: { cache: false }
      - results/${scale}/star_sample/summary.csv: { cache: false }
      - results/${scale}/star_sample/summary.tex: { cache: false }
      - results/${scale}/star_sample/class_types.csv: { cache: false }
      - results/${scale}/star_sample/class_types.tex: { cache: false }
      - results/${scale}/star_sample/scores.pdf: { cache: false }
      - results/${scale}/star_sample/scores.png: { cache: false }
      - results/${scale}/runs/star_sample.json: { cache: false }
    metrics:
      - results/${scale}/star_sample/metrics.json: { cache: false }

  star_analysis:
    wdir: ${root}
    cmd: ${run} ${scale} star_analysis
    deps:
      - notebooks/star_analysis.ipynb
      - pipeline/stage.py
      - requirements.txt
      - qrlib/core
      - qrlib/design
      - qrlib/diagnostics.py
      - qrlib/fit.py
      - qrlib/notebook.py
      - qrlib/results
      - qrlib/star.py
      - qrlib/study/exhibits.py
      - qrlib/study/star_claims.py
      - qrlib/study/star_figures.py
      - data/star.csv
    params:
      - seed
      - star_analysis
    outs:
      - results/${scale}/star_analysis/coefficients.csv: { cache: false }
      - results/${scale}/star_analysis/band.csv: { cache: false }
      - results/${scale}/star_analysis/band.tex: { cache: false }
      - results/${scale}/star_analysis/claims.csv: { cache: false }
      - results/${scale}/star_analysis/claims.tex: { cache: false }
      - results/${scale}/star_analysis/divergence.csv: { cache: false }
      - results/${scale}/star_analysis/divergence.tex: { cache: false }
      - results/${scale}/star_analysis/figure3.pdf: { cache: false }
      - results/${scale}/star_analysis/figure3.png: { cache: false }
      - results/${scale}/star_analysis/figure4.pdf: { cache: false }
      - results/${scale}/star_analysis/figure4.png: { cache: false }
      - results/${scale}/runs/star_analysis.json: { cache: false }
    metrics:
      - results/${scale}/star_analysis/metrics.json: { cache: false }
