"""Learned classes: small linear filters, fitted to other images and chosen patch by patch."""
