// A classic script, which even a browser that cannot run the modules reads. Both features came with Safari 15.4.

if (!window.HTMLDialogElement || !Array.prototype.findLast) document.getElementById("too-old").hidden = false;
