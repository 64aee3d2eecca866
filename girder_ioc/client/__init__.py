"""Channel Access clients. They know an IOC only by its PVs, so a line may be split over any number of IOCs."""
