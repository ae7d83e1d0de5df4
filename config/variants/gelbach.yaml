# Gelbach (2002): public school for a five-year-old, and the single mother's work. The file is found or downloaded.
name: gelbach
replicate: []
studies:
  school:
    path: gelbach.dta
    sha256: aa45e63a65c7748f2eccbf870adee5557b82254bd559a5b4ece8a0d8e723dd9d
    urls:
      - https://raw.githubusercontent.com/a-torgovitsky/ivhandbook/2dd3c93508f137d5f25f648a655d07d1745d20da/gelbach.dta
    title: Public school and the mother's work
    about: >-
      A five-year-old's quarter of birth decides whether a public school will take the child. The data are single
      mothers in the 1980 US census, and the quarters are ordered by enrolment.
    sources:
      - author: Gelbach, Jonah B.
        year: 2002
        title: Public Schooling for Young Children and Maternal Labor Supply
        in: American Economic Review 92(1), 307–322
    formula: >-
      work79 + weeksw79 + hours79 + salary + assist
      ~ white + num612 + num1317 + numge18 + othrlt18 + othrge18 + grade + centcity + age + age2
      + [public ~ thresholds(quarter, [1, 4, 3, 2])]
    labels: {public: Public school, quarter: Quarter, age2: "Mother's age, squared"}
    targets: [equal, complier_share]
    methods: [late, mte]
    extrapolate: true
