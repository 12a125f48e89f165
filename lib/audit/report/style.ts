/** The report's style sheet, inline so that the page is one file. */
export const STYLE = `
:root { --ink: #1c2430; --soft: #566173; --rule: #d5dae2; --wash: #f4f6f9; --link: #1a4fa0; }
* { box-sizing: border-box; }
[hidden] { display: none !important; }
html { scroll-padding-top: 4.5rem; }
body { margin: 0 auto; padding: .7rem 1.5rem 4rem; max-width: 96rem; font: 14px/1.4 system-ui, sans-serif; color: var(--ink); background: #fff; overflow-wrap: anywhere; }
h1 { display: inline; margin: 0 .6rem 0 0; font-size: 1.35rem; }
h2 { margin: 1.6rem 0 .3rem; font-size: 1.25rem; }
h3 { margin: 0; font-size: 1rem; }
p { margin: .3rem 0; }
a { color: var(--link); }
code, pre { font: .9em/1.4 ui-monospace, monospace; }
pre { margin: .5rem 0 0; padding: .7rem; background: var(--wash); white-space: pre-wrap; tab-size: 2; }
.soft { color: var(--soft); }
.note { padding: .15rem .6rem; border-left: 3px solid #c98a00; background: #fff8e6; font-size: .9em; }
.bar { position: sticky; top: 0; z-index: 1; display: flex; flex-wrap: wrap; gap: .2rem 1rem; align-items: center; padding: .35rem 0; background: #fff; border-bottom: 1px solid var(--rule); }
#search { flex: 0 1 26rem; min-width: 0; padding: .25rem .6rem; font: inherit; border: 1px solid var(--soft); border-radius: 4px; }
#status { margin: 0; }
.bar nav { display: flex; flex-wrap: wrap; gap: 1rem; margin-left: auto; }
table { width: 100%; border-collapse: collapse; table-layout: fixed; }
th, td { padding: .25rem .5rem; border: 1px solid var(--rule); text-align: left; vertical-align: top; }
thead th { background: var(--wash); }
#overview { font-size: 13px; }
#overview h2 { display: inline; margin: 0 .4rem 0 0; font-size: 1rem; }
.panels { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); gap: .6rem 1.5rem; margin: .5rem 0; }
.panels ul { margin: .1rem 0 0; padding-left: 1.1rem; }
.matrix { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr)); gap: .5rem 1rem; align-items: start; margin-top: .2rem; font-size: 12px; }
.matrix th, .matrix td { padding: 1px 4px; }
.matrix tbody th { font-weight: 400; }
.matrix thead th + th { width: 16%; }
.matrix td, .matrix thead th + th { padding-inline: 0; text-align: center; font-size: 11px; vertical-align: middle; }
.matrix .open { font-weight: 700; }
abbr { font-weight: 700; text-decoration: none; }
.legend { display: flex; flex-wrap: wrap; gap: .2rem .9rem; margin: .4rem 0; padding: 0; list-style: none; font-size: 12px; }
.level { display: inline-block; padding: 0 .5rem; border: 1px solid; border-radius: 1rem; font-size: .85em; font-weight: 600; white-space: nowrap; }
.open { color: #8f1d14; background: #fde3df; }
.bounded { color: #14612e; background: #e2f5e8; }
.filtered { color: #174a94; background: #e4eefc; }
.masked { color: #642d99; background: #f1e8fb; }
.aggregate-only { color: #7a4b00; background: #fff1d1; }
.denied { color: #4a5260; background: #eceef2; }
.table { margin: 1.2rem 0; }
.table h3 { display: inline; margin-right: .4rem; font-size: 1.1rem; }
.table table { font-size: 13px; }
.table thead th:nth-child(1) { width: 19%; }
.table thead th:nth-child(2) { width: 21%; }
.flag { display: inline-block; padding: 0 .4rem; background: #fff1d1; color: #7a4b00; font-size: .85em; }
.exception { background: #fffcf3; }
.exception th { border-left: 3px solid #c98a00; }
.apis { display: block; font-weight: 400; }
.rule { display: grid; grid-template-columns: 7.2rem minmax(0, 1fr); }
.rule + .rule { margin-top: .25rem; padding-top: .2rem; border-top: 1px dashed var(--rule); }
.when { grid-column: 1 / -1; }
body:has(#reasons:not(:checked)) .effect { display: none; }
.cards { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(23rem, 100%), 1fr)); gap: 0 .6rem; }
.policy, .module { margin: .3rem 0; padding: .5rem .7rem; border: 1px solid var(--rule); border-radius: 6px; font-size: 13px; }
.policy:has(pre) { grid-column: 1 / -1; }
article:target { outline: 2px solid var(--link); outline-offset: 3px; }
dl { display: grid; grid-template-columns: 8.5rem minmax(0, 1fr); gap: 0 .6rem; margin: .3rem 0 0; }
dt { color: var(--soft); }
dd { margin: 0; white-space: pre-wrap; }
@media screen and (max-width: 44rem) {
  html { scroll-padding-top: 6rem; }
  body { padding: .7rem .7rem 3rem; }
  h1, .panels, .rule, .when { display: block; }
  .panels section { margin: .6rem 0; }
  .matrix th { padding-block: 4px; }
  .table table, .table tbody, .table tr, .table th, .table td { display: block; }
  .table thead { display: none; }
  .table tr { margin-top: -1px; padding: .3rem 0; border: 1px solid var(--rule); }
  .table tr > * { padding-block: .1rem; border: 0; }
  .table .exception { border-left: 3px solid #c98a00; }
}
@page { size: landscape; margin: 10mm; }
@media print {
  body { max-width: none; padding: 0; font-size: 9pt; print-color-adjust: exact; }
  .bar { display: none; }
  body:has(#reasons:not(:checked)) .effect { display: block; }
  #overview, .table table, .policy, .module { font-size: 8.5pt; }
  .matrix { grid-template-columns: repeat(3, minmax(0, 1fr)); gap: .5rem; }
  .matrix, .matrix td, .matrix thead th + th, .legend { font-size: 7.5pt; }
  .cards { grid-template-columns: repeat(3, minmax(0, 1fr)); }
  dl { grid-template-columns: 7rem minmax(0, 1fr); }
  tr, .policy { break-inside: avoid; }
  h2, h2 + p, h3, .table > p, thead { break-after: avoid; }
  .table > p { break-before: avoid; }
  article:target { outline: 0; }
  a { color: inherit; text-decoration: none; }
}
`;
