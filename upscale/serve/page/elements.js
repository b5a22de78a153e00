// Finding and making elements. Text is always set as text, so a file's name cannot become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Show a message over the picture. A later one from the same `source` takes its place. */
export function showError(message, source = message) {
  clearErrors(source);
  byId("errors").append(element("li", { source }, message));
  byId("alerts").hidden = false;
}

/** Remove the messages from one source, or all of them. */
export function clearErrors(source) {
  for (const item of [...byId("errors").children]) {
    if (source === undefined || item.source === source) item.remove();
  }
  byId("alerts").hidden = !byId("errors").children.length;
}

byId("dismiss").addEventListener("click", () => clearErrors());
