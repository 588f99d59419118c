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
      - qrlib/messages.py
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

  pointwise:
    wdir: ${root}
    cmd: ${run} ${scale} pointwise
    deps:
      - notebooks/pointwise.ipynb
      - pipeline/stage.py
      - requirements.txt
      - qrlib/core
      - qrlib/notebook.py
      - qrlib/star.py
      - qrlib/study/dgp.py
      - qrlib/study/exhibits.py
      - qrlib/study/experiment.py
      - qrlib/study/figures.py
      - qrlib/study/methods.py
      - qrlib/study/pointwise.py
      - qrlib/study/provenance.py
      - qrlib/study/runner.py
      - qrlib/study/runner_chunks.py
      - qrlib/study/scorecard.py
      - qrlib/study/verdicts.py
      - data/published.csv
    params:
      - seed
      - ${scale}.pointwise
    outs:
      - results/${scale}/pointwise: { cache: false }
      - results/${scale}/runs/pointwise.json: { cache: false }

  process:
    wdir: ${root}
    cmd: ${run} ${scale} process
    deps:
      - notebooks/process.ipynb
      - pipeline/stage.py
      - requirements.txt
      - qrlib/core
      - qrlib/notebook.py
      - qrlib/star.py
      - qrlib/study/dgp.py
      - qrlib/study/exhibits.py
      - qrlib/study/experiment.py
      - qrlib/study/figures.py
      - qrlib/study/methods.py
      - qrlib/study/pointwise.py
      - qrlib/study/process.py
      - qrlib/study/provenance.py
      - qrlib/study/runner.py
      - qrlib/study/runner_chunks.py
      - qrlib/study/scorecard.py
      - qrlib/study/verdicts.py
      - data/published.csv
    params:
      - seed
      - ${scale}.process
    outs:
      - results/${scale}/process: { cache: false }
      - results/${scale}/runs/process.json: { cache: false }

  placebo:
    wdir: ${root}
    cmd: ${run} ${scale} placebo
    deps:
      - notebooks/placebo.ipynb
      - pipeline/stage.py
      - requirements.txt
      - qrlib/core
      - qrlib/notebook.py
      - qrlib/star.py
      - qrlib/study/dgp.py
      - qrlib/study/exhibits.py
      - qrlib/study/experiment.py
      - qrlib/study/figures.py
      - qrlib/study/methods.py
      - qrlib/study/placebo.py
      - qrlib/study/pointwise.py
      - qrlib/study/provenance.py
      - qrlib/study/runner.py
      - qrlib/study/runner_chunks.py
      - qrlib/study/scorecard.py
      - qrlib/study/verdicts.py
      - data/published.csv
      - data/star.csv
    params:
      - seed
      - ${scale}.placebo
    outs:
      - results/${scale}/placebo: { cache: false }
      - results/${scale}/runs/placebo.json: { cache: false }

  discrepancies:
    wdir: ${root}
    cmd: ${run} ${scale} discrepancies
    deps:
      - notebooks/discrepancies.ipynb
      - pipeline/stage.py
      - requirements.txt
      - qrlib/core
      - qrlib/notebook.py
      - qrlib/star.py
      - qrlib/study/crosscheck.py
      - qrlib/study/dgp.py
      - qrlib/study/exhibits.py
      - qrlib/study/experiment.py
      - qrlib/study/explanations.py
      - qrlib/study/figures.py
      - qrlib/study/methods.py
      - qrlib/study/placebo.py
      - qrlib/study/pointwise.py
      - qrlib/study/process.py
      - qrlib/study/provenance.py
      - qrlib/study/readings.py
      - qrlib/study/runner.py
      - qrlib/study/runner_chunks.py
      - qrlib/study/scorecard.py
      - qrlib/study/verdicts.py
      - data/published.csv
      - data/star.csv
      - qrlib/study/reference
    params:
      - seed
      - ${scale}.discrepancies
    outs:
      - results/${scale}/discrepancies: { cache: false }
      - results/${scale}/runs/discrepancies.json: { cache: false }

  tails:
    wdir: ${root}
    cmd: ${run} ${scale} tails
    deps:
      - notebooks/tails.ipynb
      - pipeline/stage.py
      - requirements.txt
      - qrlib/core
      - qrlib/notebook.py
      - qrlib/star.py
      - qrlib/study/dgp.py
      - qrlib/study/exhibits.py
      - qrlib/study/experiment.py
      - qrlib/study/figures.py
      - qrlib/study/methods.py
      - qrlib/study/placebo.py
      - qrlib/study/pointwise.py
      - qrlib/study/provenance.py
      - qrlib/study/runner.py
      - qrlib/study/runner_chunks.py
      - qrlib/study/scorecard.py
      - qrlib/study/tails.py
      - qrlib/study/tails_exhibits.py
      - data/star.csv
    params:
      - seed
      - ${scale}.tails
    outs:
      - results/${scale}/tails: { cache: false }
      - results/${scale}/runs/tails.json: { cache: false }

  report:
    wdir: ${root}
    cmd: ${run} ${scale} report
    deps:
      - notebooks/report.ipynb
      - pipeline/stage.py
      - requirements.txt
      - qrlib/core
      - qrlib/notebook.py
      - qrlib/star.py
      - qrlib/study/crosscheck.py
      - qrlib/study/dgp.py
      - qrlib/study/exhibits.py
      - qrlib/study/experiment.py
      - qrlib/study/explanations.py
      - qrlib/study/figures.py
      - qrlib/study/methods.py
      - qrlib/study/placebo.py
      - qrlib/study/pointwise.py
      - qrlib/study/process.py
      - qrlib/study/provenance.py
      - qrlib/study/readings.py
      - qrlib/study/report.py
      - qrlib/study/runner.py
      - qrlib/study/runner_chunks.py
      - qrlib/study/scorecard.py
      - qrlib/study/tails.py
      - qrlib/study/tails_exhibits.py
      - qrlib/study/verdicts.py
      - pipeline/report.html
      - data/published.csv
      - results/${scale}/star_analysis/figure3.png
      - results/${scale}/star_analysis/figure4.png
      - results/${scale}/star_analysis/claims.csv
      - results/${scale}/star_analysis/divergence.csv
      - results/${scale}/pointwise/rates.csv
      - results/${scale}/process/rates.csv
      - results/${scale}/placebo/rates.csv
      - results/${scale}/discrepancies/rates.csv
      - results/${scale}/discrepancies/quantreg.csv
      - results/${scale}/tails/rates.csv
      - results/${scale}/tails/star_small.csv
    outs:
      - results/${scale}/report.html: { cache: false }
      - results/${scale}/replication.csv: { cache: false }
      - results/${scale}/runs/report.json: { cache: false }
    metrics:
      - results/${scale}/scorecard.json: { cache: false }
