version: 1
description: For the eye, with steep edges and clean flat areas. At -s 1 it cleans and sharpens.
extends: photo
crispness: 1
