// Everything from the data goes in as text, never as markup.
const explorer = document.querySelector(".explorer");
if (explorer) {
  const samples = JSON.parse(explorer.querySelector("script").textContent);
  const [choice, search, list, story] = ["select", "input", ".people", ".story"].map((s) => explorer.querySelector(s));
  const people = () => samples[choice.selectedIndex][1];
  let shown = people()[0].id;

  const make = (tag, className, ...children) => {
    const element = Object.assign(document.createElement(tag), { className });
    element.append(...children);
    return element;
  };
  const link = (id, className, ...children) => {
    const button = make("button", className, ...children);
    button.dataset.person = id;
    button.onclick = () => {
      show(id);
      story.scrollIntoView({ block: "nearest" });
    };
    return button;
  };

  function step([date, days, event, text, other]) {
    const line = make("span", "", text);
    if (other !== null && people().some((person) => person.id === other)) {
      const [before, name, after] = text.split(/([Pp]erson \d+)/);
      line.replaceChildren(before, link(other, "link", name), after);
    }
    return make("li", event, make("span", "when", `${date} · day ${days}`), line);
  }

  function show(id) {
    shown = id;
    const person = people().find((each) => each.id === id);
    story.dataset.person = id;
    story.replaceChildren(
      make("h3", "", person ? person.heading : `Person ${id} is not in this scenario's sample.`),
      make("ol", "", ...(person ? person.steps.map(step) : [])),
    );
    story.scrollTop = 0;
    for (const button of list.children) button.setAttribute("aria-current", button.dataset.person == id);
  }

  function filter() {
    const words = search.value.toLowerCase().split(/\s+/);
    const terms = (person) => `${person.id} ${person.summary}`.toLowerCase().split(/[\s·→]+/);
    const found = people().filter((person) => words.every((word) => terms(person).some((term) => term.startsWith(word))));
    list.replaceChildren(...found.map((p) => link(p.id, "", make("strong", "", `${p.id} `), p.summary)));
    if (!found.length) list.append(make("p", "", "Nobody in the sample matches."));
    show(shown);
  }

  search.oninput = choice.onchange = filter;
  filter();
}
