// The hall page's history of commands and re-plans.

// The first moves of an incident or a change, which has made `moved` in all.
function moveList(moves, moved) {
  const move = ([job, source, target]) =>
    html("li", {}, jobButton(job), source !== target && html("span", { class: "muted id" }, ` ${source ?? ""} → ${target}`));
  return html("ul", { class: "moves" }, moves.map(move), moved > moves.length && html("li", { class: "muted" }, `and ${moved - moves.length} more`));
}

function changeItem({ event, id, at, summary, rise, moves, moved, undoes, can_undo, undone }, view) {
  const text = view.plan.clock.within(event === "command" ? firstClause(summary) : `Planner: ${firstClause(summary)}`);
  return html("li", { class: undone ? "undone" : "" },
    html("span", { class: "muted" }, view.plan.clock.near(at, view.now)),
    html("div", {},
      html("p", { title: view.plan.clock.within(summary) }, html("span", { class: "id" }, undoes ? withUndoneNamed(text, undoes, view) : text),
        html("span", { class: "muted" }, moved > 0 && ` · ${counted(moved, "move")}`, rise !== 0 && ` · cost ${signed(rise)}`)),
      moved > 0 && moveList(moves, moved)),
    undone ? html("span", { class: "muted" }, "undone") : can_undo && isPlanner() && html("button", { "data-undo": id }, "Undo"));
}

function showChanges(view) {
  const changes = view.changes.filter(change => !change.is_report || $("#changes input").checked);
  $("#changes").hidden = !view.changes.some(change => change.event === "command") && view.changes.length < 2;
  update($("#changes ol"), changes.map(change => changeItem(change, view)));
}
