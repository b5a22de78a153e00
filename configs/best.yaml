version: 1
description: The same as aqua.
extends: aqua
