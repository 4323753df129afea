// Sphinx's own weights, but the pages that a new user needs lead, and those for specialists trail.
var Scorer = {
  score: ([page, , , , score]) => {
    if (/^docs\/(first-analysis|warnings)$/.test(page)) return score + 4;
    if (/^docs\/(algorithms|architecture|calibration|performance|studies)$/.test(page)) return score - 4;
    return /^docs\/[^/]+$/.test(page) ? score + 1 : score;
  },
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
