# Writes the files beside it: Rscript write.R
library(haven)
survey <- data.frame(
  pain = factor(c("some", "none", NA, "much"), c("none", "some", "much"), ordered = TRUE),
  town = c("San José", "say \"hi\"", NA, "Köln"),
  smokes = c(TRUE, NA, FALSE, TRUE),
  visits = c(0L, 3L, NA, 1L),
  score = c(1.5, NA, 0, -2.25),
  seen = as.Date(c("2020-01-31", NA, "2021-12-01", "1969-07-20"))
)
write.table(`rownames<-`(survey, c("ann", "bo", "cy", "di")), "named_rows.txt")
attr(survey$score, "label") <- "Sleep score"
survey$mood <- labelled_spss(
  c(1, 2, 9, -7), c(low = 1, high = 2, refused = 9, skipped = -7), na_values = 9, label = "Your mood?"
)
saveRDS(survey, "survey.rds")
answers <- matrix(c(0L, 1L, NA, 1L, 1L, 0L), 3, dimnames = list(NULL, c("a", "b")))
model <- glm(visits ~ 1, data = survey)
half <- function(x) x / 2
save(survey, answers, half, file = "workspace.RData", compress = "xz")
save(survey, model, file = "model.RData")
save(answers, half, file = "one.rda", compress = "bzip2", version = 2)
saveRDS(1:3, "vector.rds", compress = FALSE)
write_sas(survey[c("town", "visits", "score")], "survey.sas7bdat")
