# The stages of both scales; see docs/pipeline.md. pipeline/paper/dvc.yaml is a copy of this file,
# which `make paper` renews. Results are small, so they stay out of DVC's cache and need no remote.
vars:
  - run: PATH=".venv/bin:$PATH" python pipeline/stage.py

stages:
  # Computing: designs to rates. Nothing that draws or labels is a dependency.
  simulate:
    # Each experiment, with the layers that it needs beyond the solver. The paper's need none, but
    # DVC wants three entries, so theirs repeat files of the folders below.
    foreach:
      pointwise: &paper [qrlib/solver/draws.py, qrlib/solver/estimate.py, qrlib/solver/problem.py]
      process: *paper
      placebo: *paper
      solvers: *paper
      discrepancies: *paper
      tails: *paper
      two_way: &ours [qrlib/corrections, qrlib/questions, qrlib/results]
      small_samples: *ours
      short_panels: *ours
      real_data: *ours
    do:
      wdir: ${root}
      cmd: ${run} ${scale} simulate ${key}
      deps:
        - notebooks/simulate.ipynb
        - pipeline/stage.py
        - requirements.txt
        - data/star.csv
        - data/guns.csv
        - qrlib/star.py
        - qrlib/method.py
        - qrlib/solver
        - qrlib/comparisons
        - qrlib/study/engine
        - qrlib/study/experiments
        - ${item[0]}
        - ${item[1]}
        - ${item[2]}
      params:
        - seed
        - solver
        - ${scale}.${key}
      outs:
        - results/${scale}/rates/${key}: { cache: false }
        - results/${scale}/runs/simulate_${key}.json: { cache: false }

  # Presenting: rates to tables and figures, in seconds.
  pointwise: &exhibit
    vars: [name: pointwise]
    wdir: ${root}
    cmd: ${run} ${scale} ${name}
    deps:
      - notebooks/${name}.ipynb
      - pipeline/stage.py
      - requirements.txt
      - data
      - qrlib/study
      - results/${scale}/rates/${name}
    outs:
      - results/${scale}/${name}: { cache: false }
      - results/${scale}/runs/${name}.json: { cache: false }

  process: { <<: *exhibit, vars: [name: process] }
  placebo: { <<: *exhibit, vars: [name: placebo] }
  tails: { <<: *exhibit, vars: [name: tails] }
  two_way: { <<: *exhibit, vars: [name: two_way] }
  small_samples: { <<: *exhibit, vars: [name: small_samples] }
  short_panels: { <<: *exhibit, vars: [name: short_panels] }
  real_data: { <<: *exhibit, vars: [name: real_data] }

  discrepancies:
    <<: *exhibit
    vars: [name: discrepancies]
    deps:
      - notebooks/discrepancies.ipynb
      - pipeline/stage.py
      - requirements.txt
      - data
      - qrlib/study
      - results/${scale}/rates/pointwise
      - results/${scale}/rates/process
      - results/${scale}/rates/placebo
      - results/${scale}/rates/discrepancies

  method:
    wdir: ${root}
    cmd: ${run} ${scale} method
    deps:
      - notebooks/method.ipynb
      - pipeline/stage.py
      - requirements.txt
      - qrlib
    outs:
      - results/${scale}/method: { cache: false }
      - results/${scale}/runs/method.json: { cache: false }

  star_sample:
    wdir: ${root}
    cmd: ${run} ${scale} star_sample
    deps:
      - notebooks/star_sample.ipynb
      - pipeline/stage.py
      - requirements.txt
      - data
      - qrlib/star.py
      - qrlib/study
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
      - data
      - qrlib
    params:
      - seed
      - star_analysis
    outs:
      - results/${scale}/star_analysis/coefficients.csv: { cache: false }
      - results/${scale}/star_analysis/points.csv: { cache: false }
      - results/${scale}/star_analysis/band.csv: { cache: false }
      - results/${scale}/star_analysis/band.tex: { cache: false }
      - results/${scale}/star_analysis/claims.csv: { cache: false }
      - results/${scale}/star_analysis/claims.tex: { cache: false }
      - results/${scale}/star_analysis/divergence.csv: { cache: false }
      - results/${scale}/star_analysis/divergence.tex: { cache: false }
      - results/${scale}/star_analysis/minimisers.csv: { cache: false }
      - results/${scale}/star_analysis/minimisers.tex: { cache: false }
      - results/${scale}/star_analysis/powell.csv: { cache: false }
      - results/${scale}/star_analysis/powell.tex: { cache: false }
      - results/${scale}/star_analysis/figure3.pdf: { cache: false }
      - results/${scale}/star_analysis/figure3.png: { cache: false }
      - results/${scale}/star_analysis/figure4.pdf: { cache: false }
      - results/${scale}/star_analysis/figure4.png: { cache: false }
      - results/${scale}/runs/star_analysis.json: { cache: false }
    metrics:
      - results/${scale}/star_analysis/metrics.json: { cache: false }

  report:
    wdir: ${root}
    cmd: ${run} ${scale} report
    deps:
      - notebooks/report.ipynb
      - pipeline/stage.py
      - pipeline/report.html
      - requirements.txt
      - data
      - qrlib/study
      - results/${scale}/star_analysis
      - results/${scale}/rates/pointwise
      - results/${scale}/rates/process
      - results/${scale}/rates/placebo
      - results/${scale}/rates/discrepancies
      - results/${scale}/rates/tails
      - results/${scale}/rates/solvers
    outs:
      - results/${scale}/report.html: { cache: false }
      - results/${scale}/replication.csv: { cache: false }
      - results/${scale}/figures.csv: { cache: false }
      - results/${scale}/scores.csv: { cache: false }
      - results/${scale}/runs/report.json: { cache: false }
    metrics:
      - results/${scale}/scorecard.json: { cache: false }
