# Stevenson (2018): pretrial detention and conviction in Philadelphia. The file is found or downloaded like the paper's.
name: bail
replicate: []
studies:
  bail:
    <<: &cases
      path: stevenson.rda
      sha256: 6c0c079eb9deae6770623d853270691352cf4dfcca33b65078de79b0d6c2a72e
      urls:
        - https://raw.githubusercontent.com/kylebutts/jive/393e4b8e376d2a905db73df48ab457c525beff01/data/stevenson.rda
      cluster: [bailDate]
      labels: {guilt: Convicted, jail3: Detained, bailDate: Bail date}
      sources:
        - author: Stevenson, Megan T.
          year: 2018
          title: "Distortion of Justice: How the Inability to Pay Bail Affects Case Outcomes"
          in: Journal of Law, Economics, and Organization 34(4), 511–542
    title: Pretrial detention and conviction
    about: >-
      Eight bail magistrates in Philadelphia hear cases in rotating shifts, and differ in how often a defendant stays
      in jail. The treatment is pretrial detention, and the outcome is a conviction. Within each day,
      we compare cases by the magistrate's detention rate on other days, cut into three groups.
    formula: "guilt ~ [jail3 ~ thresholds(leniency(judge_pre), 3)] | bailDate"
    estimators: [ols, 2sls, tsgmm, egmm, cue]
    targets: [equal, staircase]
    traits: [black, male, age, fel, priorCases]
  magistrates:
    <<: *cases
    title: The same cases, with the magistrates as instruments
    about: This is the usual specification, with a dummy for each magistrate and the jackknife estimator (UJIVE).
    formula: "guilt ~ [jail3 ~ C(judge_pre)] | bailDate"
    estimators: [2sls, ujive]
    targets: []
