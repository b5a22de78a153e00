// Shows the results that are embedded in the page. This follows viewer.js in one script.

const data = JSON.parse(byId("data").textContent);

function load(url) {
  return new Promise((resolve, reject) => {
    const image = new Image();
    image.onload = () => resolve(image);
    image.onerror = () => {
      viewer.say("This browser cannot load the pictures. Try a smaller --crop.");
      reject(new Error("a picture did not load"));
    };
    image.src = url;
  });
}

const duration = (seconds) =>
  seconds < 1 ? `${Math.max(Math.round(seconds * 1000), 1)} ms` : `${seconds.toFixed(1)} s`;

const images = await Promise.all([...data.methods.map((m) => m.image), data.input].map(load));
viewer.scene.layers = images.map((image) => [{ image }]);

for (const { name, seconds, assumed } of data.methods) {
  const row = byId("methods").insertRow();
  for (const text of [name, duration(seconds), assumed]) row.insertCell().textContent = text;
}

if (data.uncertainty) {
  const { name, peak, colours, image } = data.uncertainty;
  viewer.scene.overlay = await load(image);
  const legend = byId("legend");
  legend.querySelector("figcaption").textContent = `${name}: the truth is 90% likely to be within`;
  legend.querySelector("i").style.background = `linear-gradient(90deg, ${colours}), #444`;
  byId("peak").textContent = `±${peak} levels or more`;
} else {
  Object.assign(byId("overlay"), { disabled: true, title: "No config here gives error bounds" });
}

const names = data.methods.map(({ name, seconds }) => `${name} · ${duration(seconds)}`);
viewer.offer([...names, "Input pixels"], [0, 1]);
viewer.open([images[0].width, images[0].height], data.focus);
viewer.say("");
