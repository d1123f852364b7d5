// Runs before MLflow's own script, and fills in only what the user has not chosen yet. Left alone,
// the UI opens on its pages for language models, with every backtest's strategies folded away.
(({ experiment, view, unfold }) => {
  const setDefault = (key, value) => {
    if (localStorage.getItem(key) === null) localStorage.setItem(key, JSON.stringify(value));
  };
  setDefault("mlflow.workflowType_v1", "machine_learning");
  setDefault("mlflow.assistant.fab.autoOpenedOnFirstLoad_v1", true);
  if (experiment === null) return;

  const key = `MLflowLocalStorage-1.1-ExperimentPage-["${experiment}"]-ReactComponentState`;
  let state = JSON.parse(localStorage.getItem(key) ?? "{}");
  const section = view.compareRunSections?.[0].uuid;
  if (!state.compareRunSections?.some(({ uuid }) => uuid === section)) state = { ...state, ...view };
  state.runsExpanded = { ...Object.fromEntries(unfold.map((id) => [id, true])), ...state.runsExpanded };
  localStorage.setItem(key, JSON.stringify(state));
  if (!location.hash) history.replaceState(null, "", `#/experiments/${experiment}/runs`);
})
